package statedir

import (
	"archive/zip"
	"errors"
	"io"
	"os"

	"github.com/edgeauth/edgeauth/internal/fileio"
)

// backedUp are the files that cannot be made again.
var backedUp = []string{KeystoreFile, StoreFile, ConfigFile}

// WriteBackup writes a zip file while others go on using the store. It keeps keys from changing
// meanwhile, so that the store and the keystore fit together.
func (s *State) WriteBackup(w io.Writer) error {
	return s.Store.WithKeys(func() error {
		if err := s.Store.Check(); err != nil {
			return err
		}
		return s.archive(w, func(entry io.Writer, name string) error {
			if name != StoreFile {
				return s.copyFile(entry, name)
			}
			_, err := s.Store.WriteTo(entry)
			return err
		})
	})
}

// KeepCopyBeforeMove saves the files that a move into a cluster is about to change.
func (s *State) KeepCopyBeforeMove() error { return s.keepCopy(beforeMoveFile) }

// keepCopy archives the files as they are, even if they are corrupt.
func (d *Dir) keepCopy(name string) error {
	return fileio.WriteFileWith(d.Path(name), 0o600, func(w io.Writer) error { return d.archive(w, d.copyFile) })
}

// archive writes a zip file, and has write supply the content of each file that exists.
func (d *Dir) archive(w io.Writer, write func(entry io.Writer, name string) error) error {
	archive := zip.NewWriter(w)
	for _, name := range backedUp {
		if !d.Has(name) {
			continue
		}
		header := &zip.FileHeader{Name: name, Method: zip.Store, Modified: d.Now()}
		header.SetMode(0o600)
		entry, err := archive.CreateHeader(header)
		if err != nil {
			return err
		}
		if err := write(entry, name); err != nil {
			return err
		}
	}
	return archive.Close()
}

func (d *Dir) copyFile(w io.Writer, name string) error {
	file, err := os.Open(d.Path(name))
	if err != nil {
		return err
	}
	_, err = io.Copy(w, file)
	return errors.Join(err, file.Close())
}
