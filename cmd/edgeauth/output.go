package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"
	"unicode"
)

// A report is a command's output for people. Tabs line up its columns.
type report struct{ strings.Builder }

func (r *report) line(format string, args ...any) { _, _ = fmt.Fprintf(r, format+"\n", args...) }

// output prints value under --json, and otherwise what describe writes.
func output[T any](a *app, value T, describe func(*report)) error {
	if a.json {
		encoder := json.NewEncoder(a.stdout)
		encoder.SetEscapeHTML(false)
		return encoder.Encode(value)
	}
	var text report
	describe(&text)
	columns := tabwriter.NewWriter(a.stdout, 0, 0, 2, ' ', 0)
	_, err := io.WriteString(columns, printable(text.String()))
	return errors.Join(err, columns.Flush())
}

// printable replaces control characters, so that text from a server or a token cannot control the terminal.
func printable(text string) string {
	return strings.Map(func(r rune) rune {
		if r != '\n' && r != '\t' && !unicode.IsPrint(r) {
			return unicode.ReplacementChar
		}
		return r
	}, text)
}

func orDash[T ~string](text T) T { return cmp.Or(text, "-") }

// plural returns "1 client" or "2 clients".
func plural(count int, noun string) string {
	if count == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", count, noun)
}

// outputBool prints {"name": value} under --json, and otherwise text.
func outputBool(a *app, name string, value bool, text string) error {
	return output(a, map[string]bool{name: value}, func(r *report) { r.line("%s", text) })
}
