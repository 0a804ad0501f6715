package main

import (
	"log/slog"
	"strconv"
	"strings"
)

// A fleetWarning is about rows that are valid, but probably not what their author meant.
type fleetWarning struct {
	text string
	rows int
	// lines are those of the first few rows.
	lines []int
}

var (
	// roundedID matches a number with only zeros after its first 15 digits, which is all that a spreadsheet keeps.
	roundedID = lazyPattern(`^[1-9][0-9]{14}0+$`)
	// dateID matches what a spreadsheet makes of "3-1" or "MAR1".
	dateID = lazyPattern(`^([0-9]{1,2}-` + monthPattern + `(-[0-9]{2,4})?|` + monthPattern + `-[0-9]{2}|` +
		`[0-9]{1,2}/[0-9]{1,2}/[0-9]{4})$`)
	permissionPattern = lazyPattern(`^i?[A-Z+]+:/`)
)

const monthPattern = `(Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)`

func fleetWarnings(table *sheet) []fleetWarning {
	scopes := knownScopes(table)
	idMatches := func(matches func(string) bool) func(sheetRow) bool {
		return func(row sheetRow) bool { return matches(row.cells[idColumn]) }
	}
	hasApostrophe := func(id string) bool { return strings.HasPrefix(id, "'") }
	losesScope := func(row sheetRow) bool {
		cell := spilledScope(table, row)
		return scopes[cell] || namesAudience(cell) || permissionPattern().MatchString(cell)
	}
	return []fleetWarning{
		{"lines that start with # or // are comments, and are not imported", table.comments, table.commentLines},
		warnOf(table, idMatches(roundedID().MatchString),
			"a spreadsheet may have rounded an ID, which has only zeros after 15 digits; format that column as text"),
		warnOf(table, idMatches(dateID().MatchString),
			"a spreadsheet may have turned an ID into a date; format that column as text"),
		warnOf(table, idMatches(hasApostrophe),
			"an ID starts with an apostrophe, which a spreadsheet uses to mark text; it is part of the ID"),
		warnOf(table, losesScope,
			"the cell after allow looks like a scope, and is not granted; put several scopes in one pair of quotes"),
	}
}

// knownScopes returns the usual scopes and those that the first rows allow.
func knownScopes(table *sheet) map[string]bool {
	const enough = 1000
	scopes := map[string]bool{"read": true, "write": true}
	for _, row := range table.rows {
		allowed, _ := parseAllowCell(row.cells[allowColumn]) // a bad cell is reported with its row
		for _, allowance := range allowed {
			for _, scope := range allowance.Scope {
				scopes[scope] = true
			}
		}
		if len(scopes) >= enough {
			break
		}
	}
	return scopes
}

func warnOf(table *sheet, applies func(sheetRow) bool, text string) fleetWarning {
	const listed = 10
	warning := fleetWarning{text: text}
	for _, row := range table.rows {
		if !applies(row) {
			continue
		}
		warning.rows++
		if len(warning.lines) < listed {
			warning.lines = append(warning.lines, row.line)
		}
	}
	return warning
}

// warn logs the ignored columns, and each kind of warning once.
func (f *fleet) warn(logger *slog.Logger) {
	if len(f.ignored) > 0 {
		logger.Warn("some columns are ignored", "columns", strings.Join(f.ignored, ", "))
	}
	for _, warning := range f.warnings {
		if warning.rows == 0 {
			continue
		}
		var lines []string
		for _, line := range warning.lines {
			lines = append(lines, strconv.Itoa(line))
		}
		logger.Warn(warning.text, "rows", warning.rows, "lines", strings.Join(lines, ","))
	}
}
