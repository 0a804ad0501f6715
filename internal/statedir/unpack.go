package statedir

import (
	"archive/zip"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/config"
	"github.com/edgeauth/edgeauth/internal/fileio"
	"github.com/edgeauth/edgeauth/internal/store"
	"github.com/edgeauth/edgeauth/keystore"
)

// A Backup is what has been learned by checking one.
type Backup struct {
	Config *config.Config
	// Unseals is set if the directory's keystore is sealed, and the backup's is not.
	Unseals bool
}

// CheckBackup makes sure that a backup in the directory is whole, and that every record of it decrypts.
func (d *Dir) CheckBackup(name string) (Backup, error) {
	scratch := d.Path(draftName(StoreFile))
	defer func() { _ = os.Remove(scratch) }()
	found, err := d.unpack(d.Path(filepath.Base(name)), scratch)
	if err != nil {
		return Backup{}, err
	}
	if err := found.store.Close(); err != nil {
		return Backup{}, fileio.Explain(err)
	}
	present, _ := d.readStart(KeystoreFile, maxMemberBytes) // it may be lost
	return Backup{Config: found.settings, Unseals: isSealed(present) && !isSealed(found.keystoreFile)}, nil
}

func isSealed(keystoreFile []byte) bool {
	_, err := keystore.Parse(keystoreFile, nil)
	return errors.Is(err, keystore.ErrSealed)
}

// An unpacked backup has been checked, and its store is open.
type unpacked struct {
	keystoreFile []byte
	configFile   []byte
	settings     *config.Config
	storeKey     *core.Key
	store        *store.Store
}

// unpack writes the backup's store to storePath, and reads its other files into memory.
func (d *Dir) unpack(backup, storePath string) (*unpacked, error) {
	file, err := os.Open(backup)
	if err != nil {
		return nil, fileio.Explain(err)
	}
	defer func() { _ = file.Close() }()
	archive, err := openBackup(file)
	if err != nil {
		return nil, err
	}
	keystoreFile, err := fs.ReadFile(archive, KeystoreFile)
	if err != nil {
		return nil, err
	}
	configFile, err := fs.ReadFile(archive, ConfigFile)
	if err != nil {
		return nil, err
	}
	settings, err := config.Parse(configFile)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", ConfigFile, err)
	}
	storeKey, err := d.storeKeyIn(keystoreFile)
	if err != nil {
		return nil, err
	}
	opened, err := unpackStore(archive, storePath, storeKey)
	if err != nil {
		return nil, err
	}
	return &unpacked{
		keystoreFile: keystoreFile,
		configFile:   configFile,
		settings:     settings,
		storeKey:     storeKey,
		store:        opened,
	}, nil
}

func (d *Dir) storeKeyIn(keystoreFile []byte) (*core.Key, error) {
	entries, err := keystore.Parse(keystoreFile, d.Unlock)
	if err != nil {
		return nil, fmt.Errorf("its keystore %w", err)
	}
	for _, entry := range entries {
		if entry.Use == keystore.Store {
			return entry.Key, nil
		}
	}
	return nil, errors.New("its keystore lacks the store's key")
}

func unpackStore(archive *zip.Reader, path string, key *core.Key) (*store.Store, error) {
	err := fileio.WriteFileWith(path, 0o600, func(w io.Writer) error {
		source, err := archive.Open(StoreFile)
		if err != nil {
			return err
		}
		_, err = io.Copy(w, source) // which checks its size and its CRC
		return err
	})
	if err != nil {
		return nil, fileio.Explain(err)
	}
	opened, err := store.Open(path)
	if err != nil {
		return nil, err
	}
	if err := opened.UseKey(key); err != nil {
		return nil, errors.Join(err, opened.Close())
	}
	if err := opened.Check(); err != nil {
		return nil, errors.Join(err, opened.Close())
	}
	return opened, nil
}
