// Package fileio reads and writes files with care. It reads up to a limit, decodes text as editors save it,
// writes so that a power cut leaves the old content or the new, and says what to do about an error.
package fileio

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"
)

// MiB is the unit in which limits are stated.
const MiB = 1 << 20

// ErrTooLarge is the cause of an error for input beyond its limit.
var ErrTooLarge = errors.New("is larger than the limit")

// ReadFile returns the bytes of a file of at most limit bytes. Its errors name the file.
func ReadFile(path string, limit int64) ([]byte, error) {
	file, err := os.Open(path)
	if errors.Is(err, fs.ErrNotExist) && os.PathSeparator == '/' && strings.Contains(path, `\`) {
		return nil, fmt.Errorf(`%w; this system separates directories with /, not \`, err)
	}
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()
	return ReadAll(path, file, limit)
}

// ReadAll returns the bytes of source, which its errors call name. It refuses a regular file that is too large
// without reading it, and stops reading a pipe or a device after limit bytes.
func ReadAll(name string, source io.Reader, limit int64) ([]byte, error) {
	tooLarge := fmt.Errorf("%s %w of %d MiB", name, ErrTooLarge, limit/MiB)
	size := regularSize(source)
	if size > limit {
		return nil, tooLarge
	}
	data, err := readSized(io.LimitReader(source, limit+1), size)
	if err != nil {
		return nil, err
	}
	if int64(len(data)) > limit {
		return nil, tooLarge
	}
	return data, nil
}

// readSized allocates once if the size is known.
func readSized(source io.Reader, size int64) ([]byte, error) {
	if size == 0 {
		return io.ReadAll(source)
	}
	buffer := bytes.NewBuffer(make([]byte, 0, size+bytes.MinRead))
	_, err := buffer.ReadFrom(source)
	return buffer.Bytes(), err
}

// regularSize returns the size of source if it is a regular file, and otherwise zero.
func regularSize(source io.Reader) int64 {
	file, isFile := source.(*os.File)
	if !isFile {
		return 0
	}
	info, err := file.Stat()
	if err != nil || !info.Mode().IsRegular() {
		return 0
	}
	return info.Size()
}
