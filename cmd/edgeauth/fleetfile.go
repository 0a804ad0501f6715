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

	"github.com/edgeauth/edgeauth/internal/config"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/keyfile"
	"github.com/edgeauth/edgeauth/internal/sheet"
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
	// scientificID leaves out "12E45", which may be hex.
	scientificID = lazyPattern(`^([0-9.,]+[Ee]\+|[0-9][.,][0-9]+[Ee])[0-9]+$`)
)

// lazyPattern compiles on first use, which keeps the start of other commands short.
func lazyPattern(pattern string) func() *regexp.Regexp {
	return sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(pattern) })
}

// A fleet is the clients of a CSV file.
type fleet struct {
	clients []edgeauth.Client
	// lines has that of each client.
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
	table, err := sheet.Read(data, fleetColumns, requiredColumns)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	if err := checkIgnoredHeadings(table.Ignored); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	if len(table.Rows) == 0 && table.Comments > 0 {
		return nil, fmt.Errorf("%s has no rows below its headings, only comments that start with # or //", path)
	}
	if len(table.Rows) == 0 {
		return nil, fmt.Errorf("%s has no rows below its headings", path)
	}
	f := &fleet{
		clients:  make([]edgeauth.Client, 0, len(table.Rows)),
		warnings: fleetWarnings(table),
		ignored:  table.Ignored,
	}
	for _, row := range table.Rows {
		client, err := clientOfRow(table, row, filepath.Dir(path))
		if err != nil {
			f.faults = append(f.faults, rowFault{row.Line, err.Error()})
			continue
		}
		f.clients = append(f.clients, client)
		f.lines = append(f.lines, row.Line)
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

func clientOfRow(table *sheet.Table, row sheet.Row, dir string) (edgeauth.Client, error) {
	if err := checkRowShape(table, row); err != nil {
		return edgeauth.Client{}, err
	}
	if err := checkIDCell(row.Cells[idColumn]); err != nil {
		return edgeauth.Client{}, err
	}
	allowed, err := parseAllowCell(row.Cells[allowColumn])
	if err != nil {
		return edgeauth.Client{}, fmt.Errorf("allow: %w", err)
	}
	key, err := parseKeyCell(row.Cells[keyColumn], dir)
	if err != nil {
		return edgeauth.Client{}, fmt.Errorf("public_key: %w", err)
	}
	return edgeauth.Client{
		ID:      row.Cells[idColumn],
		Allow:   allowed,
		Format:  core.Format(strings.ToLower(row.Cells[formatColumn])),
		Profile: core.Profile(strings.ToLower(row.Cells[profileColumn])),
		Key:     key,
	}, nil
}

func checkRowShape(table *sheet.Table, row sheet.Row) error {
	switch {
	case row.MayBeComment:
		return errors.New("it may be a comment or a client; delete the row, or put its first cell in quotes")
	case row.Overflows, row.Longer && spilledScope(table, row) != "":
		return errors.New("it has more cells than there are headings; put a cell that holds the separator in quotes")
	case row.Swallows:
		return errors.New("a quote that opens here takes the rows below into one cell")
	}
	return nil
}

// spilledScope returns the cell after allow if it could be the rest of allow, and nothing else would notice that.
// Under "client_id,allow,location", the row "s1,edge=read,write," has the location "write".
func spilledScope(table *sheet.Table, row sheet.Row) string {
	next := slices.Index(table.Headings, fleetColumns[allowColumn]) + 1
	isValidated := next < len(table.Headings) && slices.Contains(fleetColumns[requiredColumns:], table.Headings[next])
	cell := row.Following[allowColumn]
	continuesAllow := table.Separator == ',' || namesAudience(cell)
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
	case sheet.IsError(id):
		return fmt.Errorf("the ID is the spreadsheet's error %.40s", id)
	case sheet.IsComment(id):
		return errors.New(`the ID starts with # or //, which marks a comment; delete the row, or use "client add"`)
	case scientificID().MatchString(id):
		return fmt.Errorf("a spreadsheet has rounded the ID to %.40s; format that column as text", id)
	}
	return nil
}

// parseAllowCell reads "edge=read,write lamp=dim". It would be a guess whether a word alone is a scope or an audience.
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

// parseKeyCell takes a key itself, or the path of its file from dir, and returns a JWK.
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

// findKeyFile takes a backslash as a separator, as on Windows, unless a file has that very name.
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
