package fileio

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"runtime"

	"github.com/edgeauth/edgeauth/internal/secret"
)

// CreateFile writes a new file, and touches no file that exists. If path is taken, the error is os.ErrExist.
func CreateFile(path string, data []byte, mode os.FileMode) error {
	draft := path + "." + secret.Text(6) + ".new"
	file, err := os.OpenFile(draft, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if err != nil {
		return err
	}
	defer func() { _ = os.Remove(draft) }()
	_, writeErr := file.Write(data)
	if err := errors.Join(writeErr, file.Sync(), file.Close()); err != nil {
		return err
	}
	if err := linkOrRename(draft, path); err != nil {
		return err
	}
	return SyncDir(filepath.Dir(path))
}

// linkOrRename prefers a link, which cannot replace a file. Renaming is for the file systems that have no links.
func linkOrRename(draft, path string) error {
	err := os.Link(draft, path)
	if err == nil || errors.Is(err, os.ErrExist) {
		return err
	}
	if _, err := os.Lstat(path); err == nil {
		return &os.PathError{Op: "create", Path: path, Err: os.ErrExist}
	}
	return os.Rename(draft, path)
}

// WriteFile replaces path with data.
func WriteFile(path string, data []byte, mode os.FileMode) error {
	return WriteFileWith(path, mode, func(w io.Writer) error {
		_, err := w.Write(data)
		return err
	})
}

// WriteFileWith replaces path with what write writes.
func WriteFileWith(path string, mode os.FileMode, write func(io.Writer) error) error {
	return BuildFile(path, func(draft string) error {
		file, err := os.OpenFile(draft, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
		if err != nil {
			return err
		}
		return errors.Join(write(file), file.Sync(), file.Close())
	})
}

// BuildFile replaces path with the file that write creates and syncs at draft.
// The caller must be the only writer of path.
func BuildFile(path string, write func(draft string) error) error {
	// A fixed name, so that crashes leave one stale draft at most.
	draft := path + ".new"
	if err := os.Remove(draft); err != nil && !errors.Is(err, os.ErrNotExist) {
		return err
	}
	if err := write(draft); err != nil {
		_ = os.Remove(draft)
		return err
	}
	if err := os.Rename(draft, path); err != nil {
		_ = os.Remove(draft)
		return err
	}
	return SyncDir(filepath.Dir(path))
}

// SyncDir makes the names in a directory durable.
func SyncDir(path string) error {
	if runtime.GOOS == "windows" {
		return nil // directories cannot be synced there
	}
	dir, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}
