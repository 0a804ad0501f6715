// Package sheet reads CSV as people and spreadsheets save it.
package sheet

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"

	"github.com/edgeauth/edgeauth/internal/fileio"
)

const (
	// MaxBytes is the size of the largest file that a caller should read.
	MaxBytes = 64 * fileio.MiB
	// maxRows does not count the header, empty rows and comments.
	maxRows = 100_000
	// maxHeaderLine is the last line in which the header is looked for.
	maxHeaderLine = 1000
	// listedComments is the number of comments whose lines are kept.
	listedComments = 10
)

// A Row is a line of a table that is not empty.
type Row struct {
	// Line is where it starts in the file.
	Line int
	// Cells are in the order of the columns that were asked for, without surrounding space.
	Cells []string
	// Following has, for each of Cells, the cell to its right. Text spills into that if quotes were forgotten.
	Following []string
	// Overflows is set if it has something beyond the header's last column.
	Overflows bool
	// Longer is set if it has more cells than the header, even if those are empty.
	Longer bool
	// Swallows is set if a cell has a further line that looks like a row.
	Swallows bool
	// MayBeComment is set if it starts like a comment, in a column whose values may also start like that.
	MayBeComment bool
}

// A Table is what Read has found.
type Table struct {
	Rows      []Row
	Separator rune
	// Headings are in the order of the file, in lower case and with underscores.
	Headings []string
	// Ignored are the headings that were not asked for.
	Ignored []string
	// Comments counts the lines below the header that were skipped as comments. CommentLines has the first few.
	Comments     int
	CommentLines []int

	columns []string
}

// Read finds the header by the first required of columns, in any order and spelling of case,
// spaces and dashes. It skips what stands above that, and separates at commas, semicolons, tabs or bars.
func Read(data []byte, columns []string, required int) (*Table, error) {
	if bytes.HasPrefix(data, []byte("PK\x03\x04")) || bytes.HasPrefix(data, []byte("\xd0\xcf\x11\xe0")) {
		return nil, errors.New("this is a workbook; save its sheet as CSV")
	}
	lines := &scanner{rest: fileio.DecodeDocument(data), line: 1, buffer: bufio.NewReader(nil)}
	if len(bytes.TrimSpace(lines.rest)) == 0 {
		return nil, errors.New("the file is empty")
	}
	table := findHeader(lines, columns, required)
	if table == nil {
		return nil, fmt.Errorf("no line has the headings %s", strings.Join(columns[:required], " and "))
	}
	for i, heading := range table.Headings {
		isWanted := slices.Contains(columns, heading)
		if isWanted && slices.Index(table.Headings, heading) < i {
			return nil, fmt.Errorf("line %d: there are two columns %s", lines.line, heading)
		}
		if !isWanted && heading != "" {
			table.Ignored = append(table.Ignored, heading)
		}
	}
	lines.skipLine()
	if err := table.readRows(lines); err != nil {
		return nil, err
	}
	return table, nil
}

// findHeader leaves lines at the header, and returns a table without rows. It returns nil if there is no header.
func findHeader(lines *scanner, columns []string, required int) *Table {
	for ; len(lines.rest) > 0 && lines.line <= maxHeaderLine; lines.skipLine() {
		line := lines.peekLine()
		for _, separator := range ",;\t|" {
			header, _, _ := lines.parse(line, separator)
			headings := normalise(header)
			isMissing := func(name string) bool { return !slices.Contains(headings, name) }
			if !slices.ContainsFunc(columns[:required], isMissing) {
				return &Table{Separator: separator, Headings: headings, columns: columns}
			}
		}
	}
	return nil
}

func (t *Table) readRows(lines *scanner) error {
	// In a column that was not asked for, "#4" may be a room or a serial number.
	firstIsFreeText := !slices.Contains(t.columns, t.Headings[0])
	for len(lines.rest) > 0 {
		number, line := lines.line, bytes.TrimFunc(lines.peekLine(), isBlank)
		if len(bytes.Trim(line, string(t.Separator))) == 0 {
			lines.skipLine()
			continue
		}
		firstCell, _, hasCells := bytes.Cut(line, []byte(string(t.Separator)))
		startsAsComment := IsComment(string(firstCell))
		mayBeRow := firstIsFreeText && hasCells
		if startsAsComment && !mayBeRow {
			t.noteComment(number)
			lines.skipLine()
			continue
		}
		record, err := lines.readRecord(t.Separator)
		if err != nil {
			return fmt.Errorf("line %d: %w", number, err)
		}
		// A header comes again where files have been joined.
		if trim(strings.Join(record, "")) == "" || slices.Equal(normalise(record), t.Headings) {
			continue
		}
		if len(t.Rows) == maxRows {
			return fmt.Errorf("it has more than the limit of %d rows; split it", maxRows)
		}
		row := t.newRow(number, record)
		row.MayBeComment = startsAsComment
		t.Rows = append(t.Rows, row)
	}
	return nil
}

func (t *Table) noteComment(line int) {
	t.Comments++
	if len(t.CommentLines) < listedComments {
		t.CommentLines = append(t.CommentLines, line)
	}
}

func (t *Table) newRow(line int, record []string) Row {
	row := Row{
		Line:      line,
		Cells:     make([]string, len(t.columns)),
		Following: make([]string, len(t.columns)),
		Longer:    len(record) > len(t.Headings),
	}
	for i, cell := range record {
		for _, further := range strings.Split(cell, "\n")[1:] {
			row.Swallows = row.Swallows || strings.Count(further, string(t.Separator)) >= len(t.Headings)-1
		}
		if i >= len(t.Headings) || t.Headings[i] == "" && i > 0 {
			row.Overflows = row.Overflows || trim(cell) != ""
			continue
		}
		index := slices.Index(t.columns, t.Headings[i])
		if index < 0 {
			continue
		}
		row.Cells[index] = trim(cell)
		if i+1 < len(record) {
			row.Following[index] = trim(record[i+1])
		}
	}
	return row
}

// IsComment reports whether a cell starts as people mark a comment.
func IsComment(cell string) bool {
	return (strings.HasPrefix(cell, "#") || strings.HasPrefix(cell, "//")) && !IsError(cell)
}

// IsError reports whether a cell is the error of a formula, such as #N/A, #REF! or #NAME?.
func IsError(cell string) bool {
	name, hasHash := strings.CutPrefix(cell, "#")
	isOneCapitalWord := name == strings.ToUpper(name) && !strings.Contains(name, " ")
	endsInMark := strings.HasSuffix(name, "!") || strings.HasSuffix(name, "?")
	isNotAvailable := slices.Contains([]string{"N/A", "N/D", "NV"}, name)
	return hasHash && (isOneCapitalWord && endsInMark || isNotAvailable)
}

func isBlank(r rune) bool { return unicode.IsSpace(r) || r == '\ufeff' || r == '\u200b' }

func trim(cell string) string { return strings.TrimFunc(cell, isBlank) }

func normalise(header []string) (headings []string) {
	isGap := func(r rune) bool { return r == '-' || r == '_' || unicode.IsSpace(r) }
	for _, cell := range header {
		headings = append(headings, strings.Join(strings.FieldsFunc(strings.ToLower(trim(cell)), isGap), "_"))
	}
	return headings
}
