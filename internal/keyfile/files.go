package keyfile

import (
	"errors"
	"fmt"

	"github.com/edgeauth/edgeauth/internal/fileio"
)

// MaxBytes is the limit for a file of keys, certificates, credentials, a token or a password.
const MaxBytes = 1 * fileio.MiB

// ReadBytes returns the bytes of a file, which must not be empty or larger than MaxBytes.
func ReadBytes(path string) ([]byte, error) {
	data, err := fileio.ReadFile(path, MaxBytes)
	if err != nil {
		return nil, err
	}
	if len(data) == 0 {
		return nil, fmt.Errorf("%s: %w", path, errEmpty)
	}
	return data, nil
}

var errEmpty = errors.New("the file is empty")

// parseFile reads a file and parses it. Its errors name the file.
func parseFile[T any](path string, parse func([]byte) (T, error)) (T, error) {
	var none T
	data, err := ReadBytes(path)
	if err != nil {
		return none, err
	}
	parsed, err := parse(data)
	if err != nil {
		return none, fmt.Errorf("%s: %w", path, err)
	}
	return parsed, nil
}
