package main

import (
	"errors"
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/keyfile"
	"github.com/edgeauth/edgeauth/internal/sheet"
	"github.com/edgeauth/edgeauth/internal/textfile"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

var fleetColumns = []string{"client_id", "allow", "format", "profile", "public_key"}

// A fleet is the clients of a CSV file.
type fleet struct {
	clients []edgeauth.Client
	// lines has that of each client.
	lines   []int
	faults  []rowFault
	ignored []string
}

type rowFault struct {
	line    int
	problem string
}

func readFleet(path string, data []byte) (*fleet, error) {
	const required = 2
	table, err := sheet.Read(data, fleetColumns, required)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	// Else a slip would register a whole fleet without its keys.
	for _, heading := range table.Ignored {
		for _, column := range fleetColumns[required:] {
			if textfile.EditDistance(heading, column) <= 2 || column == "public_key" && regexp.MustCompile(`^(pub.*)?key`).MatchString(heading) {
				return nil, fmt.Errorf("%s: the column %q is unknown; did you mean %q?", path, heading, column)
			}
		}
	}
	if len(table.Rows) == 0 {
		return nil, fmt.Errorf("%s has no rows below its headings", path)
	}
	f := &fleet{ignored: table.Ignored}
	for _, row := range table.Rows {
		if client, err := clientOfRow(row, filepath.Dir(path)); err != nil {
			f.faults = append(f.faults, rowFault{row.Line, err.Error()})
		} else {
			f.clients, f.lines = append(f.clients, client), append(f.lines, row.Line)
		}
	}
	return f, nil
}

func clientOfRow(row sheet.Row, dir string) (client edgeauth.Client, err error) {
	id, allow, format, profile, key := row.Cells[0], row.Cells[1], row.Cells[2], row.Cells[3], row.Cells[4]
	client = edgeauth.Client{ID: id, Format: core.Format(strings.ToLower(format)), Profile: core.Profile(strings.ToLower(profile))}
	mantissa, _, scientific := strings.Cut(strings.ToUpper(id), "E+")
	switch {
	case row.Overflows:
		return client, errors.New("it has more cells than there are headings; put a cell that holds the separator in quotes")
	case row.Swallows:
		return client, errors.New("a quote that opens here takes the rows below into one cell")
	case slices.Contains([]string{"#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!"}, id):
		return client, fmt.Errorf("the ID is the spreadsheet's error %s", id)
	case id == "":
		return client, errors.New("client_id is empty")
	case scientific && strings.Trim(mantissa, "0123456789.,") == "":
		return client, fmt.Errorf("a spreadsheet has rounded the ID to %s; format that column as text", id)
	}
	if client.Allow, err = parseAllowCell(allow); err != nil {
		return client, fmt.Errorf("allow: %w", err)
	}
	if client.Key, err = parseKeyCell(key, dir); err != nil {
		return client, fmt.Errorf("public_key: %w", err)
	}
	return client, nil
}

// parseAllowCell reads "edge=read,write lamp=dim". It would be a guess whether a word alone is a right or an audience.
func parseAllowCell(cell string) (allowed []core.Allowance, _ error) {
	parts := strings.Split(cell, ",")
	for i := range parts {
		for j, word := range strings.Fields(strings.ReplaceAll(parts[i], ";", " ")) {
			if namesAudience(word) {
				var audience string
				audience, word, _ = strings.Cut(word, "=")
				allowed = append(allowed, core.Allowance{Audience: audience})
			} else if j > 0 {
				return nil, errAllowSyntax
			}
			if len(allowed) == 0 || allowed[len(allowed)-1].Audience == "" {
				return nil, errAllowSyntax
			}
			last := &allowed[len(allowed)-1]
			last.Scope = append(last.Scope, core.Rights(word)...)
		}
	}
	if len(allowed) == 0 {
		return nil, errAllowSyntax
	}
	return allowed, nil
}

// parseKeyCell takes a key itself, or the path of its file from dir.
func parseKeyCell(cell, dir string) ([]byte, error) {
	if cell == "" {
		return nil, nil
	}
	key, err := keyfile.Parse([]byte(cell))
	if isKey := strings.HasPrefix(cell, "{") || strings.HasPrefix(cell, "-----") || strings.Contains(cell, " AAAA") || strings.HasPrefix(cell, "M") && len(cell) >= 60; err != nil && !isKey {
		if !filepath.IsAbs(cell) {
			cell = filepath.Join(dir, filepath.FromSlash(cell))
		}
		key, err = keyfile.Read(cell)
	}
	if err != nil {
		return nil, err
	}
	return jwt.MarshalKey(key)
}

// explain turns err into the list of all bad rows, if there are any.
func (f *fleet) explain(path string, err error) error {
	const shown = 50
	if refused, ok := errors.AsType[*edgeauth.ImportError](err); ok {
		for _, fault := range refused.Faults {
			f.faults = append(f.faults, rowFault{f.lines[fault.Index], fault.Problem})
		}
	} else if err != nil || len(f.faults) == 0 {
		return err
	}
	slices.SortFunc(f.faults, func(a, b rowFault) int { return a.line - b.line })
	var text strings.Builder
	for _, fault := range f.faults[:min(len(f.faults), shown)] {
		fmt.Fprintf(&text, "\n  line %d: %s", fault.line, strings.ReplaceAll(fault.problem, "\n", "; "))
	}
	if len(f.faults) > shown {
		fmt.Fprintf(&text, "\n  and %d more", len(f.faults)-shown)
	}
	return fmt.Errorf("%s has bad rows, so nothing was imported:%s", path, &text)
}
