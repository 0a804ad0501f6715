// Package sheet reads CSV as people and spreadsheets save it.
package sheet

import (
	"bytes"
	"encoding/csv"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"

	"github.com/edgeauth/edgeauth/internal/textfile"
)

// A Row is a line of a table that is not empty.
type Row struct {
	// Line is where it starts in the file.
	Line int
	// Cells are in the order of the columns that were asked for, without surrounding space.
	Cells []string
	// Overflows is set if it has something beyond the header's last column.
	Overflows bool
	// Swallows is set if a cell has a further line that looks like a row.
	Swallows bool
}

// A Table is what Read has found.
type Table struct {
	Rows []Row
	// Ignored are the headings that were not asked for.
	Ignored []string
}

// Read finds the header by the first required of columns, in any order and spelling of case,
// spaces and dashes. It skips what stands above that, and separates at commas, semicolons, tabs or bars.
func Read(data []byte, columns []string, required int) (*Table, error) {
	if bytes.HasPrefix(data, []byte("PK\x03\x04")) || bytes.HasPrefix(data, []byte("\xd0\xcf\x11\xe0")) {
		return nil, errors.New("this is a workbook; save its sheet as CSV")
	}
	text, skipped := bytes.TrimRight(textfile.Decode(data), "\x1a\x00"), 0
	for line := range bytes.Lines(text) {
		for _, separator := range ",;\t|" {
			header, _ := newReader(line, separator).Read()
			if headings := normalise(header); !slices.ContainsFunc(columns[:required], func(name string) bool { return !slices.Contains(headings, name) }) {
				return readRows(newReader(text[len(line):], separator), header, columns, skipped+1)
			}
		}
		text, skipped = text[len(line):], skipped+1
	}
	return nil, fmt.Errorf("no line has the headings %s", strings.Join(columns[:required], " and "))
}

// newReader is strict about quotes, since an open one would swallow the rows below.
func newReader(text []byte, separator rune) *csv.Reader {
	reader := csv.NewReader(bytes.NewReader(text))
	reader.Comma, reader.FieldsPerRecord, reader.TrimLeadingSpace = separator, -1, separator != '\t'
	return reader
}

func trim(cell string) string {
	return strings.TrimFunc(cell, func(r rune) bool { return unicode.IsSpace(r) || r == '\ufeff' || r == '\u200b' })
}

func normalise(header []string) (headings []string) {
	for _, cell := range header {
		words := strings.FieldsFunc(strings.ToLower(trim(cell)), func(r rune) bool { return r == '-' || r == '_' || unicode.IsSpace(r) })
		headings = append(headings, strings.Join(words, "_"))
	}
	return headings
}

func readRows(reader *csv.Reader, header, columns []string, headerLine int) (*Table, error) {
	table, headings := new(Table), normalise(header)
	for i, heading := range headings {
		if slices.Contains(columns, heading) && slices.Index(headings, heading) < i {
			return nil, fmt.Errorf("line %d: there are two columns %s", headerLine, heading)
		} else if heading != "" && !slices.Contains(columns, heading) {
			table.Ignored = append(table.Ignored, heading)
		}
	}
	for {
		record, err := reader.Read()
		if malformed, ok := errors.AsType[*csv.ParseError](err); ok {
			return nil, fmt.Errorf("line %d: a cell that holds a quote must stand in quotes, with its own doubled", headerLine+malformed.StartLine)
		}
		if err != nil {
			return table, nil //nolint:nilerr // the end of the text
		}
		line, _ := reader.FieldPos(0)
		row := Row{Line: headerLine + line, Cells: make([]string, len(columns))}
		for i, cell := range record {
			for _, further := range strings.Split(cell, "\n")[1:] {
				row.Swallows = row.Swallows || strings.Count(further, string(reader.Comma)) >= len(headings)-1
			}
			if i >= len(headings) || headings[i] == "" && i > 0 {
				row.Overflows = row.Overflows || trim(cell) != ""
			} else if index := slices.Index(columns, headings[i]); index >= 0 {
				row.Cells[index] = trim(cell)
			}
		}
		// A header comes again where files have been joined.
		if trim(strings.Join(record, "")) != "" && !slices.Equal(normalise(record), headings) {
			table.Rows = append(table.Rows, row)
		}
	}
}
