package store

import (
	"crypto/cipher"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime/debug"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	"go.etcd.io/bbolt"
	bbolterrors "go.etcd.io/bbolt/errors"

	"github.com/edgeauth/edgeauth/internal/fileio"
	"github.com/edgeauth/edgeauth/internal/secret"
)

const (
	metaBucket  = "meta"
	versionKey  = "version"
	keyCheckKey = "key_check"
)

// A file is the backend of one node. A change is synced before its call returns.
type file struct {
	path string
	db   *bbolt.DB
	// key is nil before UseKey.
	key cipher.AEAD
	// writes counts those that have ended, whether they succeeded or not.
	writes atomic.Uint64
}

// Create makes an empty store, unless one is there. bbolt is not crash-safe
// while it creates a file, so the file gets its name only when it is complete.
func Create(path string) error {
	draft := path + "." + secret.Text(6) + ".new"
	defer func() { _ = os.Remove(draft) }()
	db, err := bbolt.Open(draft, 0o600, nil)
	if err != nil {
		return fmt.Errorf("creating %s: %w", path, fileio.Explain(err))
	}
	err = db.Update(func(tx *bbolt.Tx) error {
		return errors.Join(fileTx{tx}.putVersion(firstVersion), fileTx{tx}.putIndexMark())
	})
	if err := errors.Join(err, db.Close()); err != nil {
		return fmt.Errorf("creating %s: %w", path, fileio.Explain(err))
	}
	// A link cannot replace the store of a process that was quicker. Renaming
	// is for the file systems that have no links.
	if err := os.Link(draft, path); err != nil && !errors.Is(err, os.ErrExist) {
		if err := os.Rename(draft, path); err != nil {
			return fileio.Explain(err)
		}
	}
	return fileio.Explain(fileio.SyncDir(filepath.Dir(path)))
}

// Open locks a store for this process. It does not wait for another, but
// returns ErrLocked. If there is no store, the error is os.ErrNotExist.
func Open(path string) (*Store, error) {
	f := &file{path: path}
	info, err := os.Stat(path)
	if err != nil {
		return nil, fileio.Explain(err)
	}
	if info.Size() == 0 { // bbolt would take it for a new one
		return nil, f.corrupt(errors.New("it is empty"))
	}
	err = f.guard(func() (err error) {
		f.db, err = bbolt.Open(path, 0o600, &bbolt.Options{Timeout: time.Nanosecond})
		if errors.Is(err, syscall.EROFS) { // as after a fault of the flash; tokens can still be verified
			f.db, err = bbolt.Open(path, 0o600, &bbolt.Options{Timeout: time.Nanosecond, ReadOnly: true})
		}
		return err
	})
	if err != nil {
		return nil, f.explainOpenError(err)
	}
	s := storeOf(f)
	err = f.read(func(tx fileTx) error {
		if tx.bolt.Size() > info.Size() {
			return f.corrupt(errors.New("it is truncated"))
		}
		s.keyed = tx.get(metaBucket, keyCheckKey) != nil
		return nil
	})
	if err != nil {
		return nil, errors.Join(err, f.db.Close())
	}
	if err := f.checkVersion(); err != nil {
		return nil, errors.Join(err, f.db.Close())
	}
	return s, nil
}

// explainOpenError calls the file corrupt only if bbolt has found its content invalid. A restore would not repair
// anything else, and would lose what has changed since the backup.
func (f *file) explainOpenError(err error) error {
	if errors.Is(err, errCorrupt) {
		return err
	}
	if errors.Is(err, bbolterrors.ErrTimeout) {
		return fmt.Errorf("%s: %w", f.path, ErrLocked)
	}
	hasBadHeader := errors.Is(err, bbolterrors.ErrInvalid) || errors.Is(err, bbolterrors.ErrChecksum) ||
		errors.Is(err, bbolterrors.ErrVersionMismatch)
	isTruncated := strings.HasPrefix(err.Error(), "file size too small")
	if !hasBadHeader && !isTruncated {
		return fmt.Errorf("%s cannot be opened: %w", f.path, fileio.Explain(err))
	}
	if readErr := f.readFirstByte(); readErr != nil { // bbolt reports a header that it cannot read as invalid
		return fileio.Explain(readErr)
	}
	return f.corrupt(err)
}

func (f *file) readFirstByte() error {
	handle, err := os.Open(f.path)
	if err != nil {
		return err
	}
	defer func() { _ = handle.Close() }()
	if _, err := handle.ReadAt(make([]byte, 1), 0); !errors.Is(err, io.EOF) {
		return err
	}
	return nil
}

var errCorrupt = errors.New("is corrupt")

func (f *file) corrupt(cause error) error {
	return fmt.Errorf("%s %w (%w); restore it from a backup", f.path, errCorrupt, cause)
}

// guard returns an error if work panics or reads beyond the mapped memory, as bbolt does with a corrupt file.
func (f *file) guard(work func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = f.corrupt(fmt.Errorf("%v", cause))
		}
	}()
	return work()
}

func (f *file) read(read func(fileTx) error) error {
	err := f.guard(func() error { return f.db.View(func(tx *bbolt.Tx) error { return read(fileTx{tx}) }) })
	if errors.Is(err, bbolterrors.ErrInvalidMapping) {
		return f.unmapped(err)
	}
	return err
}

// unmapped returns the error for a file that has grown and could not be mapped again.
// After that, bbolt refuses all transactions.
func (f *file) unmapped(cause error) error {
	return fmt.Errorf("%s is no longer mapped into memory (%w); free some memory, and start edgeauth again",
		f.path, cause)
}

func (f *file) view(read func(transaction) error) error {
	return f.read(func(tx fileTx) error { return read(tx) })
}

func (f *file) swap(write func(transaction) error) error { return f.update(write) }

func (f *file) update(write func(transaction) error) error {
	return f.write(func(tx fileTx) error { return write(tx) })
}

func (f *file) write(write func(fileTx) error) error {
	defer f.writes.Add(1)
	var refusal error
	err := f.guard(func() error {
		return f.db.Update(func(tx *bbolt.Tx) error {
			if refusal = write(fileTx{tx}); refusal != nil {
				return refusal
			}
			return fileTx{tx}.carryIndexMark()
		})
	})
	switch {
	case err == nil || refusal != nil || errors.Is(err, errCorrupt):
		return err
	case errors.Is(err, bbolterrors.ErrInvalidMapping):
		return f.unmapped(err)
	case errors.Is(err, bbolterrors.ErrDatabaseReadOnly) || fileio.IsUnwritable(err):
		return fmt.Errorf("%s cannot be written; is the disk full or read-only? %w", f.path, err)
	}
	return fmt.Errorf("%s cannot be written: %w", f.path, fileio.Explain(err))
}
