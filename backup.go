package edgeauth

import (
	"archive/zip"
	"context"
	"errors"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/fileio"
)

// backedUp are the files that cannot be made again.
var backedUp = []string{keystoreFile, storeFile, configFile}

// Backup writes the keystore, the store and the configuration to a new zip file, as of one moment.
// The keystore is as sealed in it as it is in the directory.
func (a *Admin) Backup(ctx context.Context, path string) error {
	file, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	if a.directory != nil {
		err = a.directory.backUp(file)
	} else {
		err = a.stream(ctx, backupPath, nil, func(body io.Reader) error { _, err := io.Copy(file, body); return err })
	}
	if err = errors.Join(err, file.Sync(), file.Close()); err != nil {
		return errors.Join(err, os.Remove(path))
	}
	return fileio.SyncDir(filepath.Dir(path))
}

const backupPath = "/backup"

func (f *directory) serveBackup(w http.ResponseWriter, _ *http.Request) {
	// Meanwhile the store cannot grow, and would hold up every request.
	out := &impatientWriter{ResponseWriter: w}
	err := f.backUp(out)
	if err == nil {
		return
	}
	f.logger.Error("a backup failed", "error", err)
	if out.begun {
		panic(http.ErrAbortHandler) // so that the reader cannot take it for whole
	}
	answer(w, nil, err)
}

type impatientWriter struct {
	http.ResponseWriter
	begun bool
}

func (w *impatientWriter) Write(data []byte) (int, error) {
	w.begun = true
	_ = http.NewResponseController(w.ResponseWriter).SetWriteDeadline(time.Now().Add(10 * time.Second))
	return w.ResponseWriter.Write(data)
}

// backUp keeps keys from changing, so that the store and the keystore fit together.
func (f *directory) backUp(w io.Writer) (err error) {
	defer func() { f.observe.Tell(core.Event{Kind: core.Administered, Action: "backup", Failed: err != nil}) }()
	return f.store.WithKeys(func() error {
		if err := f.store.Check(); err != nil {
			return err
		}
		return f.archive(w, func(entry io.Writer, name string) error {
			if name == storeFile {
				_, err := f.store.WriteTo(entry)
				return err
			}
			return f.copyFile(entry, name)
		})
	})
}

func (f *directory) archive(w io.Writer, write func(entry io.Writer, name string) error) error {
	archive := zip.NewWriter(w)
	for _, name := range backedUp {
		if !f.has(name) {
			continue
		}
		header := &zip.FileHeader{Name: name, Method: zip.Store, Modified: f.now()}
		header.SetMode(0o600)
		entry, err := archive.CreateHeader(header)
		if err == nil {
			err = write(entry, name)
		}
		if err != nil {
			return err
		}
	}
	return archive.Close()
}

func (f *directory) copyFile(w io.Writer, name string) error {
	file, err := os.Open(f.path(name))
	if err != nil {
		return err
	}
	_, err = io.Copy(w, file)
	return errors.Join(err, file.Close())
}
