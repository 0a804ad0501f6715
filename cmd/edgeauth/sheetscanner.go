package main

import (
	"bufio"
	"bytes"
	"encoding/csv"
	"errors"
	"fmt"
)

// maxRowBytes bounds what one row can allocate: encoding/csv takes 40 bytes for each cell, even an empty one.
const maxRowBytes = 64 << 10

var (
	errQuote   = errors.New("a cell that holds a quote must be in quotes, and each quote inside it must be doubled")
	errLongRow = fmt.Errorf("the row is longer than the limit of %d KiB", maxRowBytes>>10)
)

// A sheetScanner reads a text by lines or by records. A record spans several lines if a quoted cell does.
type sheetScanner struct {
	rest []byte
	// line is the number of the line with which rest starts.
	line int
	// buffer is shared by the readers of all records.
	buffer *bufio.Reader
}

// peekLine returns the next line with its line break, without consuming it.
func (s *sheetScanner) peekLine() []byte {
	if end := bytes.IndexByte(s.rest, '\n'); end >= 0 {
		return s.rest[:end+1]
	}
	return s.rest
}

func (s *sheetScanner) skipLine() { s.advance(len(s.peekLine())) }

func (s *sheetScanner) advance(size int) {
	s.line += bytes.Count(s.rest[:size], []byte("\n"))
	s.rest = s.rest[size:]
}

// readRecord returns the cells of the next record, whose first line must not be empty.
func (s *sheetScanner) readRecord(separator rune) ([]string, error) {
	record, size, err := s.parse(s.rest, separator)
	if err != nil {
		return nil, err
	}
	s.advance(size)
	return record, nil
}

// parse returns the first record of text and its size. It is strict about quotes, since an open one would swallow
// the rows below.
func (s *sheetScanner) parse(text []byte, separator rune) (record []string, size int, err error) {
	window := text[:min(len(text), maxRowBytes+1)]
	s.buffer.Reset(bytes.NewReader(window))
	reader := csv.NewReader(s.buffer)
	reader.Comma = separator
	reader.TrimLeadingSpace = separator != '\t'
	record, err = reader.Read()
	size = int(reader.InputOffset())
	isOneLine := bytes.IndexByte(window, '\n') < 0
	switch {
	case size > maxRowBytes && (err == nil || isOneLine):
		return nil, 0, errLongRow
	case err != nil:
		return nil, 0, errQuote
	}
	return record, size, nil
}
