package edgeauth

import (
	"encoding/pem"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/core/issuer"
	"github.com/edgeauth/edgeauth/internal/atomicfile"
	"github.com/edgeauth/edgeauth/internal/localca"
	"github.com/edgeauth/edgeauth/internal/secret"
	"github.com/edgeauth/edgeauth/keystore"
	"github.com/edgeauth/edgeauth/store"
)

// The files of a state folder.
const (
	configFile   = "edgeauth.toml"
	keystoreFile = "keystore.json"
	storeFile    = "state.db"
	caFile       = "ca.pem"
	dtlsKeyFile  = "dtls-key.pem"
	socketFile   = "admin.sock"
)

// A folder is a state folder that this process has locked, by way of its store.
type folder struct {
	options
	dir    string
	config *config
	store  *store.Store
	keys   *keystore.Keystore
	// addresses are those of the configuration, until a node knows better.
	addresses Addresses

	// keyMaking keeps two callers from making the same missing key.
	keyMaking sync.Mutex
	// running is the issuer of the node on this folder, which remembers its latest tokens, or nil.
	running *issuer.Issuer
}

// openFolder sets up what is missing. The order matters: the store comes first,
// then the keystore, and then the store is tied to its key. So a first run that
// was cut short can go on, and a lost file is never taken for a first run.
func openFolder(dir string, options options) (*folder, error) {
	f := &folder{options: options, dir: dir}
	var err error
	if f.config, err = readConfig(f.path(configFile)); err != nil {
		return nil, err
	}
	if err := options.apply(f.config); err != nil {
		return nil, err
	}
	f.addresses = newAddresses(f.config, f.config.Listen)
	if err := f.makePrivate(); err != nil {
		return nil, err
	}
	if f.store, err = f.openStore(); err != nil {
		return nil, err
	}
	if err := f.openKeys(); err != nil {
		return nil, errors.Join(err, f.store.Close())
	}
	return f, nil
}

func (f *folder) path(name string) string { return filepath.Join(f.dir, name) }

func (f *folder) has(name string) bool {
	_, err := os.Lstat(f.path(name))
	return !errors.Is(err, os.ErrNotExist)
}

// makePrivate leaves the mode of a folder alone if others' files are in it.
func (f *folder) makePrivate() error {
	if err := os.MkdirAll(f.dir, 0o700); err != nil {
		return err
	}
	info, err := os.Stat(f.dir)
	if err != nil || info.Mode().Perm()&0o077 == 0 {
		return err
	}
	entries, err := os.ReadDir(f.dir)
	if err != nil {
		return err
	}
	for _, entry := range entries {
		isOurs := func(name string) bool { return strings.HasPrefix(entry.Name(), name) }
		if !slices.ContainsFunc([]string{configFile, keystoreFile, storeFile, caFile, dtlsKeyFile, socketFile}, isOurs) {
			f.logger.Warn("the state folder is open to other users; run chmod 700 on it", "dir", f.dir)
			return nil
		}
	}
	return os.Chmod(f.dir, 0o700) //nolint:gosec // a folder needs its x bit
}

func (f *folder) openStore() (*store.Store, error) {
	hadKeys := f.has(keystoreFile) // before the store, which another process may be creating
	if !f.has(storeFile) {
		if hadKeys {
			return nil, f.lost(storeFile)
		}
		if err := store.Create(f.path(storeFile)); err != nil {
			return nil, err
		}
	}
	return store.Open(f.path(storeFile))
}

func (f *folder) lost(name string) error {
	return fmt.Errorf("%s is missing from a folder that has been in use; restore it from a backup, or move the folder away to start afresh", f.path(name))
}

func (f *folder) openKeys() (err error) {
	switch {
	case f.has(keystoreFile):
		f.keys, err = keystore.Open(f.path(keystoreFile))
	case f.store.Keyed():
		err = f.lost(keystoreFile)
	default:
		err = f.createKeys()
	}
	if err != nil {
		return err
	}
	storeKey, hasStoreKey := f.keys.Current(keystore.Store, core.A256GCM)
	authority, hasCA := f.keys.Current(keystore.CA, core.ES256)
	if !hasStoreKey || !hasCA {
		return fmt.Errorf("%s lacks its store key or its CA key; restore it from a backup", f.path(keystoreFile))
	}
	if err := f.store.UseKey(storeKey.Key); err != nil {
		return err
	}
	for _, algorithm := range []core.Algorithm{f.config.Tokens.Algorithm, f.config.Tokens.Cipher} {
		if _, err := f.tokenKey(algorithm); err != nil {
			return err
		}
	}
	return f.writePublicFiles(authority.Certificate)
}

func (f *folder) createKeys() error {
	storeKey, err := f.newEntry(keystore.Store, core.A256GCM)
	if err != nil {
		return err
	}
	authority, err := f.newEntry(keystore.CA, core.ES256)
	if err != nil {
		return err
	}
	if authority.Certificate, err = localca.NewRoot(authority.Key.Signer(), "edgeauth CA "+authority.Key.ID()); err != nil {
		return err
	}
	if f.keys, err = keystore.Create(f.path(keystoreFile), storeKey, authority); err != nil {
		return err
	}
	f.logger.Info("set up a new state folder", "dir", f.dir)
	return nil
}

// newKey gives a key a short ID, since a token carries it and may have only 128 bytes.
func newKey(algorithm core.Algorithm) (*core.Key, error) {
	return core.GenerateKey(secret.Text(4), algorithm)
}

func (f *folder) newEntry(use keystore.Use, algorithm core.Algorithm) (keystore.Entry, error) {
	key, err := newKey(algorithm)
	return keystore.Entry{Key: key, Use: use, Created: f.now()}, err
}

func (f *folder) tokenKey(algorithm core.Algorithm) (*core.Key, error) {
	return f.ownKey(keystore.Tokens, algorithm)
}

// ownKey makes the key when it is first needed.
func (f *folder) ownKey(use keystore.Use, algorithm core.Algorithm) (*core.Key, error) {
	f.keyMaking.Lock()
	defer f.keyMaking.Unlock()
	entry, found := f.keys.Current(use, algorithm)
	if found {
		return entry.Key, nil
	}
	entry, err := f.newEntry(use, algorithm)
	if err != nil {
		return nil, err
	}
	return entry.Key, f.keys.Add(entry)
}

func (f *folder) writePublicFiles(authority []byte) error {
	if !f.has(configFile) {
		if err := atomicfile.Write(f.path(configFile), defaultConfigFile, 0o600); err != nil {
			return err
		}
	}
	return errors.Join(f.publish(caFile, &pem.Block{Type: "CERTIFICATE", Bytes: authority}), f.publishDTLSKey())
}
