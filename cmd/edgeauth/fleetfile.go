package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/edgeauth/edgeauth/admin"
	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/config"
	"github.com/edgeauth/edgeauth/internal/keyfile"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

// The indexes of fleetColumns. The first two are required.
const (
	idColumn = iota
	allowColumn
	formatColumn
	profileColumn
	keyColumn
	requiredColumns = 2
)

var fleetColumns = []string{"client_id", "allow", "format", "profile", "public_key"}

var (
	keyHeading = lazyPattern(`^(pub.*)?key`)
	// scientificID matches a number such as "3.5E+14". It does not match "12E45", which may be hex.
	scientificID = lazyPattern(`^([0-9.,]+[Ee]\+|[0-9][.,][0-9]+[Ee])[0-9]+$`)
)

// lazyPattern compiles on first use, which keeps the start of other commands short.
func lazyPattern(pattern string) func() *regexp.Regexp {
	return sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(pattern) })
}

// A fleet holds the clients of a CSV file, and the problems that were found in it.
type fleet struct {
	clients []admin.Client
	// lines has each client's line in the file.
	lines    []int
	faults   []rowFault
	warnings []fleetWarning
	ignored  []string
}

type rowFault struct {
	line    int
	problem string
}

func readFleet(path string, data []byte) (*fleet, error) {
	table, err := readSheet(data, fleetColumns, requiredColumns)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	if err := checkIgnoredHeadings(table.ignored); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	if len(table.rows) == 0 && table.comments > 0 {
		return nil, fmt.Errorf("%s has no rows below its headings, only comments that start with # or //", path)
	}
	if len(table.rows) == 0 {
		return nil, fmt.Errorf("%s has no rows below its headings", path)
	}
	f := &fleet{
		clients:  make([]admin.Client, 0, len(table.rows)),
		warnings: fleetWarnings(table),
		ignored:  table.ignored,
	}
	for _, row := range table.rows {
		client, err := clientOfRow(table, row, filepath.Dir(path))
		if err != nil {
			f.faults = append(f.faults, rowFault{row.line, err.Error()})
			continue
		}
		f.clients = append(f.clients, client)
		f.lines = append(f.lines, row.line)
	}
	return f, nil
}

// checkIgnoredHeadings refuses a misspelt heading, which would register a whole fleet without that column.
func checkIgnoredHeadings(ignored []string) error {
	for _, heading := range ignored {
		for _, column := range fleetColumns[requiredColumns:] {
			meansKey := column == fleetColumns[keyColumn] && keyHeading().MatchString(heading)
			if meansKey || config.EditDistance(heading, column) <= 2 {
				return fmt.Errorf("the column %q is unknown; did you mean %q?", heading, column)
			}
		}
	}
	return nil
}

func clientOfRow(table *sheet, row sheetRow, dir string) (admin.Client, error) {
	if err := checkRowShape(table, row); err != nil {
		return admin.Client{}, err
	}
	if err := checkIDCell(row.cells[idColumn]); err != nil {
		return admin.Client{}, err
	}
	allowed, err := parseAllowCell(row.cells[allowColumn])
	if err != nil {
		return admin.Client{}, fmt.Errorf("allow: %w", err)
	}
	key, err := parseKeyCell(row.cells[keyColumn], dir)
	if err != nil {
		return admin.Client{}, fmt.Errorf("public_key: %w", err)
	}
	return admin.Client{
		ID:      row.cells[idColumn],
		Allow:   allowed,
		Format:  core.Format(strings.ToLower(row.cells[formatColumn])),
		Profile: core.Profile(strings.ToLower(row.cells[profileColumn])),
		Key:     key,
	}, nil
}

func checkRowShape(table *sheet, row sheetRow) error {
	switch {
	case row.mayBeComment:
		return errors.New("it may be a comment or a client; delete the row, or put its first cell in quotes")
	case row.overflows, row.longerThanHeader && spilledScope(table, row) != "":
		return errors.New("it has more cells than there are headings; put a cell that holds the separator in quotes")
	case row.includesNextRow:
		return errors.New("a quote that opens here is not closed before the next row")
	}
	return nil
}

// spilledScope returns the cell after allow, if it could be the rest of an unquoted allow and no other check would
// notice. For example, under "client_id,allow,location", the row "s1,edge=read,write," has the location "write".
func spilledScope(table *sheet, row sheetRow) string {
	next := slices.Index(table.headings, fleetColumns[allowColumn]) + 1
	isValidated := next < len(table.headings) && slices.Contains(fleetColumns[requiredColumns:], table.headings[next])
	cell := row.following[allowColumn]
	continuesAllow := table.separator == ',' || namesAudience(cell)
	if isValidated || !continuesAllow {
		return ""
	}
	return cell
}

// checkIDCell refuses what is a valid ID, but is not what the author of the sheet meant.
func checkIDCell(id string) error {
	switch {
	case id == "":
		return errors.New("client_id is empty")
	case isErrorCell(id):
		return fmt.Errorf("the ID is the spreadsheet's error %.40s", id)
	case isCommentCell(id):
		return errors.New(`the ID starts with # or //, which marks a comment; delete the row, or use "client add"`)
	case scientificID().MatchString(id):
		return fmt.Errorf("a spreadsheet has rounded the ID to %.40s; format that column as text", id)
	}
	return nil
}

// parseAllowCell reads a cell such as "edge=read,write lamp=dim". It refuses "edge=read lamp", because the last word
// could be a scope or an audience.
func parseAllowCell(cell string) (allowed []core.Allowance, _ error) {
	for part := range strings.SplitSeq(cell, ",") {
		for j, word := range strings.Fields(strings.ReplaceAll(part, ";", " ")) {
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

// parseKeyCell returns a JWK for a cell that holds either a key, or the path of a key file relative to dir.
func parseKeyCell(cell, dir string) ([]byte, error) {
	if cell == "" {
		return nil, nil
	}
	key, err := keyfile.Parse([]byte(cell))
	if err == nil {
		return jwt.MarshalKey(key)
	}
	const shortestKey = 44 // a compressed point in base64
	looksLikeKey := len(cell) >= shortestKey && !errors.Is(err, keyfile.ErrUnknownFormat)
	path, exists := findKeyFile(cell, dir)
	if looksLikeKey && !exists {
		return nil, err
	}
	if key, err = keyfile.Read(path); err != nil {
		return nil, err
	}
	return jwt.MarshalKey(key)
}

// findKeyFile takes a backslash as a separator, as on Windows, unless a file has exactly that name.
func findKeyFile(cell, dir string) (path string, exists bool) {
	for _, spelling := range []string{cell, strings.ReplaceAll(cell, `\`, "/")} {
		path = filepath.FromSlash(spelling)
		if !filepath.IsAbs(path) {
			path = filepath.Join(dir, path)
		}
		if _, err := os.Stat(path); err == nil {
			return path, true
		}
	}
	return path, false
}

// explain turns err into the list of all invalid rows, if there are any.
func (f *fleet) explain(path string, err error) error {
	const shown = 50
	refused, hasRefusedRows := errors.AsType[*admin.ImportError](err)
	if !hasRefusedRows && (err != nil || len(f.faults) == 0) {
		return err
	}
	if hasRefusedRows {
		for _, fault := range refused.Faults {
			f.faults = append(f.faults, rowFault{f.lines[fault.Index], fault.Problem})
		}
	}
	slices.SortFunc(f.faults, func(a, b rowFault) int { return a.line - b.line })
	var text strings.Builder
	for _, fault := range f.faults[:min(len(f.faults), shown)] {
		fmt.Fprintf(&text, "\n  line %d: %s", fault.line, strings.ReplaceAll(fault.problem, "\n", "; "))
	}
	if len(f.faults) > shown {
		fmt.Fprintf(&text, "\n  and %d more", len(f.faults)-shown)
	}
	return fmt.Errorf("%s has invalid rows, so nothing was imported:%s", path, &text)
}
