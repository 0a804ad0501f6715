package main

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
	// maxSheetBytes is the size of the largest file that a caller should read.
	maxSheetBytes = 64 * fileio.MiB
	// maxSheetRows does not count the header, empty rows and comments.
	maxSheetRows = 100_000
	// maxHeaderLine is the last line in which the header is looked for.
	maxHeaderLine = 1000
	// listedComments is the number of comments whose lines are kept.
	listedComments = 10
)

// A sheetRow is a row that is not empty.
type sheetRow struct {
	// line is the line of the file on which the row starts.
	line int
	// cells are in the order of the columns that were asked for, without surrounding space.
	cells []string
	// following has, for each of cells, the cell to its right. Text spills into that if quotes were forgotten.
	following []string
	// overflows is set if the row has something beyond the header's last column.
	overflows bool
	// longerThanHeader is set if the row has more cells than the header, even if those are empty.
	longerThanHeader bool
	// includesNextRow is set if a cell has a second line that looks like a row, as after an unclosed quote.
	includesNextRow bool
	// mayBeComment is set if the row starts with # or //, in a column whose values may also start like that.
	mayBeComment bool
}

// A sheet is a CSV file as people and spreadsheets save it: with a title above the header, with comments, and with any
// of the usual separators.
type sheet struct {
	rows      []sheetRow
	separator rune
	// headings are in the order of the file, in lower case and with underscores.
	headings []string
	// ignored are the headings that were not asked for.
	ignored []string
	// comments counts the lines below the header that were skipped as comments. commentLines has the first few.
	comments     int
	commentLines []int

	columns []string
}

// readSheet parses a CSV file. The header is the first line that has the first required names of columns, in any order.
// Letter case, spaces and dashes in a heading do not matter. Lines above the header are skipped. The separator may be a
// comma, a semicolon, a tab or a vertical bar.
func readSheet(data []byte, columns []string, required int) (*sheet, error) {
	if bytes.HasPrefix(data, []byte("PK\x03\x04")) || bytes.HasPrefix(data, []byte("\xd0\xcf\x11\xe0")) {
		return nil, errors.New("this is a workbook; save its sheet as CSV")
	}
	lines := &sheetScanner{rest: fileio.DecodeDocument(data), line: 1, buffer: bufio.NewReader(nil)}
	if len(bytes.TrimSpace(lines.rest)) == 0 {
		return nil, errors.New("the file is empty")
	}
	table := findHeader(lines, columns, required)
	if table == nil {
		return nil, fmt.Errorf("no line has the headings %s", strings.Join(columns[:required], " and "))
	}
	for i, heading := range table.headings {
		isKnown := slices.Contains(columns, heading)
		if isKnown && slices.Index(table.headings, heading) < i {
			return nil, fmt.Errorf("line %d: there are two columns %s", lines.line, heading)
		}
		if !isKnown && heading != "" {
			table.ignored = append(table.ignored, heading)
		}
	}
	lines.skipLine()
	if err := table.readRows(lines); err != nil {
		return nil, err
	}
	return table, nil
}

// findHeader leaves lines at the header, and returns a sheet without rows. It returns nil if there is no header.
func findHeader(lines *sheetScanner, columns []string, required int) *sheet {
	for ; len(lines.rest) > 0 && lines.line <= maxHeaderLine; lines.skipLine() {
		line := lines.peekLine()
		for _, separator := range ",;\t|" {
			header, _, _ := lines.parse(line, separator)
			headings := normaliseHeadings(header)
			isMissing := func(name string) bool { return !slices.Contains(headings, name) }
			if !slices.ContainsFunc(columns[:required], isMissing) {
				return &sheet{separator: separator, headings: headings, columns: columns}
			}
		}
	}
	return nil
}

func (s *sheet) readRows(lines *sheetScanner) error {
	// In a column that was not asked for, "#4" may be a room or a serial number.
	firstIsFreeText := !slices.Contains(s.columns, s.headings[0])
	for len(lines.rest) > 0 {
		number := lines.line
		line := bytes.TrimFunc(lines.peekLine(), isBlank)
		if len(bytes.Trim(line, string(s.separator))) == 0 {
			lines.skipLine()
			continue
		}
		firstCell, _, hasCells := bytes.Cut(line, []byte(string(s.separator)))
		startsAsComment := isCommentCell(string(firstCell))
		mayBeRow := firstIsFreeText && hasCells
		if startsAsComment && !mayBeRow {
			s.noteComment(number)
			lines.skipLine()
			continue
		}
		record, err := lines.readRecord(s.separator)
		if err != nil {
			return fmt.Errorf("line %d: %w", number, err)
		}
		// The header is repeated where files have been joined.
		if trimCell(strings.Join(record, "")) == "" || slices.Equal(normaliseHeadings(record), s.headings) {
			continue
		}
		if len(s.rows) == maxSheetRows {
			return fmt.Errorf("it has more than the limit of %d rows; split it", maxSheetRows)
		}
		row := s.newRow(number, record)
		row.mayBeComment = startsAsComment
		s.rows = append(s.rows, row)
	}
	return nil
}

func (s *sheet) noteComment(line int) {
	s.comments++
	if len(s.commentLines) < listedComments {
		s.commentLines = append(s.commentLines, line)
	}
}

func (s *sheet) newRow(line int, record []string) sheetRow {
	row := sheetRow{
		line:             line,
		cells:            make([]string, len(s.columns)),
		following:        make([]string, len(s.columns)),
		longerThanHeader: len(record) > len(s.headings),
	}
	for i, cell := range record {
		for _, laterLine := range strings.Split(cell, "\n")[1:] {
			if strings.Count(laterLine, string(s.separator)) >= len(s.headings)-1 {
				row.includesNextRow = true
			}
		}
		hasNoHeading := i >= len(s.headings) || s.headings[i] == "" && i > 0
		if hasNoHeading {
			row.overflows = row.overflows || trimCell(cell) != ""
			continue
		}
		index := slices.Index(s.columns, s.headings[i])
		if index < 0 {
			continue
		}
		row.cells[index] = trimCell(cell)
		if i+1 < len(record) {
			row.following[index] = trimCell(record[i+1])
		}
	}
	return row
}

// isCommentCell reports whether a cell starts as people mark a comment.
func isCommentCell(cell string) bool {
	return (strings.HasPrefix(cell, "#") || strings.HasPrefix(cell, "//")) && !isErrorCell(cell)
}

// isErrorCell reports whether a cell is the error of a formula, such as #N/A, #REF! or #NAME?.
func isErrorCell(cell string) bool {
	name, hasHash := strings.CutPrefix(cell, "#")
	isOneCapitalWord := name == strings.ToUpper(name) && !strings.Contains(name, " ")
	endsInMark := strings.HasSuffix(name, "!") || strings.HasSuffix(name, "?")
	isNotAvailable := slices.Contains([]string{"N/A", "N/D", "NV"}, name)
	return hasHash && (isOneCapitalWord && endsInMark || isNotAvailable)
}

func isBlank(r rune) bool { return unicode.IsSpace(r) || r == '\ufeff' || r == '\u200b' }

func trimCell(cell string) string { return strings.TrimFunc(cell, isBlank) }

// normaliseHeadings turns a heading such as "Client ID" into "client_id".
func normaliseHeadings(header []string) (headings []string) {
	isGap := func(r rune) bool { return r == '-' || r == '_' || unicode.IsSpace(r) }
	for _, cell := range header {
		headings = append(headings, strings.Join(strings.FieldsFunc(strings.ToLower(trimCell(cell)), isGap), "_"))
	}
	return headings
}
