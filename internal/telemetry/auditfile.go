package telemetry

import (
	"errors"
	"os"
	"sync"
)

// An auditFile appends to a path, and moves what it has to path.1 when that is full. It is safe for concurrent use.
type auditFile struct {
	path     string
	maxBytes int64

	mu     sync.Mutex
	file   *os.File
	closed bool
}

// reopen creates the file if it is not there.
func (f *auditFile) reopen() (err error) {
	if f.file != nil {
		_ = f.file.Close()
	}
	f.file, err = os.OpenFile(f.path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600)
	return err
}

// Write takes whole lines.
func (f *auditFile) Write(line []byte) (int, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.closed {
		return 0, os.ErrClosed
	}
	if err := f.makeRoom(int64(len(line))); err != nil {
		return 0, err
	}
	return f.file.Write(line)
}

func (f *auditFile) makeRoom(needed int64) error {
	info, err := f.file.Stat()
	if err != nil { // the last reopen has failed
		return f.reopen()
	}
	isFull := info.Mode().IsRegular() && info.Size() > 0 && info.Size()+needed > f.maxBytes
	if !isFull {
		return nil
	}
	_ = f.file.Close() // Windows renames no open file
	renameErr := os.Rename(f.path, f.path+".1")
	return errors.Join(renameErr, f.reopen())
}

func (f *auditFile) close() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.closed = true
	return f.file.Close()
}
