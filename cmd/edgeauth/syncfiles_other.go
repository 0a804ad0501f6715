//go:build !linux

package main

import (
	"errors"
	"os"

	"github.com/edgeauth/edgeauth/internal/fileio"
)

func syncFiles(dir string, paths []string) error {
	for _, path := range paths {
		file, err := os.OpenFile(path, os.O_WRONLY, 0)
		if err != nil {
			return err
		}
		if err := errors.Join(file.Sync(), file.Close()); err != nil {
			return err
		}
	}
	return fileio.SyncDir(dir)
}
