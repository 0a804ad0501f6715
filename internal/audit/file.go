// Package audit keeps a log file within a size.
package audit

import (
	"errors"
	"os"
	"sync"
)

// A File appends to a path, and moves what it has to path.1 when that is full. It is safe for concurrent use.
type File struct {
	path     string
	maxBytes int64

	mu     sync.Mutex
	file   *os.File
	closed bool
}

// Open makes the file if it is not there.
func Open(path string, maxBytes int64) (*File, error) {
	f := &File{path: path, maxBytes: maxBytes}
	return f, f.reopen()
}

func (f *File) reopen() (err error) {
	if f.file != nil {
		_ = f.file.Close()
	}
	f.file, err = os.OpenFile(f.path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600)
	return err
}

// Write takes whole lines.
func (f *File) Write(line []byte) (int, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.closed {
		return 0, os.ErrClosed
	}
	info, err := f.file.Stat()
	if isFull := err == nil && info.Mode().IsRegular() && info.Size() > 0 && info.Size()+int64(len(line)) > f.maxBytes; isFull || err != nil {
		if isFull {
			_ = f.file.Close() // Windows renames no open file
			err = os.Rename(f.path, f.path+".1")
		} else {
			err = nil
		}
		if err = errors.Join(err, f.reopen()); err != nil {
			return 0, err
		}
	}
	return f.file.Write(line)
}

// Close takes a nil File too.
func (f *File) Close() error {
	if f == nil {
		return nil
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.closed = true
	return f.file.Close()
}
