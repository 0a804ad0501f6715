package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"

	"golang.org/x/term"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/fileio"
	"github.com/edgeauth/edgeauth/internal/keyfile"
)

// standardInput is what errors call the file "-".
const standardInput = "standard input"

// readInput returns the bytes of a file, or of standard input for "-", if there are at most limit.
func (a *app) readInput(path string, limit int64) ([]byte, error) {
	if path == "-" {
		return fileio.ReadAll(standardInput, a.stdin, limit)
	}
	return fileio.ReadFile(path, limit)
}

func isTerminal(stream any) bool {
	file, isFile := stream.(*os.File)
	return isFile && term.IsTerminal(int(file.Fd()))
}

// readNewSecret asks twice at a terminal, and otherwise reads all of standard input.
func (a *app) readNewSecret(name string) ([]byte, error) {
	if !isTerminal(a.stdin) {
		return fileio.ReadAll(standardInput, a.stdin, keyfile.MaxBytes)
	}
	first, err := a.ask("New " + name + ": ")
	if err != nil {
		return nil, err
	}
	second, err := a.ask("Again: ")
	if err != nil {
		return nil, err
	}
	if !bytes.Equal(first, second) {
		return nil, fmt.Errorf("the two %ss do not match", name)
	}
	return first, nil
}

// ask reads a secret from the terminal, without showing it.
func (a *app) ask(prompt string) ([]byte, error) {
	terminal, isFile := a.stdin.(*os.File)
	if !isFile {
		return nil, errors.New("standard input is not a terminal")
	}
	_, _ = io.WriteString(a.stderr, prompt)
	defer func() { _, _ = io.WriteString(a.stderr, "\n") }()
	return term.ReadPassword(int(terminal.Fd()))
}

// readKeyFiles returns all keys in the given files.
func readKeyFiles(paths []string) ([]*core.Key, error) {
	var keys []*core.Key
	for _, path := range paths {
		more, err := keyfile.ReadAll(path)
		if err != nil {
			return nil, err
		}
		keys = append(keys, more...)
	}
	return keys, nil
}
