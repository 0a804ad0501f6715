package main

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

// syncFiles syncs the whole file system, which costs one wait and not one for each file.
func syncFiles(dir string, _ []string) error {
	directory, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(unix.Syncfs(int(directory.Fd())), directory.Close())
}
