//go:build !unix

package statedir

import "os"

func checkOwner(string, os.FileInfo) error { return nil }

// lockFile only finds the file. Here, a file that one process has open cannot be replaced by another.
func lockFile(path string) (unlock func(), _ error) {
	_, err := os.Stat(path)
	return func() {}, err
}
