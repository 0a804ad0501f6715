package main

import "github.com/edgeauth/edgeauth/internal/fileio"

// standardInput is what errors call the file "-".
const standardInput = "standard input"

// readInput returns the bytes of a file, or of standard input for "-", if there are at most limit.
func (a *app) readInput(path string, limit int64) ([]byte, error) {
	if path == "-" {
		return fileio.ReadAll(standardInput, a.stdin, limit)
	}
	return fileio.ReadFile(path, limit)
}
