package main

import (
	"bytes"
	"encoding/csv"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

func FuzzReadSheet(f *testing.F) {
	f.Add([]byte("Title\r\nB;a\r\n\"x;\"\"y\";z\n\n;;\n"), "cell", "b,\"c\"")
	f.Add([]byte("\xff\xfea\x00,\x00b\x00\n\x001\x00"), "x", "\ty")
	columns := []string{"a", "b"}
	f.Fuzz(func(t *testing.T, data []byte, first, second string) {
		byLine := func(a, b sheetRow) int { return a.line - b.line }
		if table, err := readSheet(data, columns, 2); err == nil && !slices.IsSortedFunc(table.rows, byLine) {
			t.Errorf("got %+v", table)
		}
		row := []string{"1" + first + "2", "3" + second + "4"}
		if !utf8.ValidString(first) || !utf8.ValidString(second) || strings.ContainsAny(first+second, "\r\x00") {
			return
		}
		var saved bytes.Buffer
		kit.Check(csv.NewWriter(&saved).WriteAll([][]string{columns, row}))
		table, err := readSheet(saved.Bytes(), columns, 2)
		if err != nil || len(table.rows) != 1 || !slices.Equal(table.rows[0].cells, row) {
			t.Errorf("%q: got %+v, %v", row, table, err)
		}
	})
}
