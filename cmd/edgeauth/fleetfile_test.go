package main

import (
	"crypto/ecdsa"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/keyfile"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/wire/b64"
)

func TestAmbiguousRowsAreRefused(t *testing.T) {
	const shifted = "line 2: it has more cells"
	for name, c := range map[string]struct{ header, bad, good, cause string }{
		"scope in an ignored column": {"client_id,allow,location", "s1,edge=read,dim,", `s1,"edge=read,dim",`, shifted},
		"scope as the ID":            {"allow,client_id,notes", "edge=read,dim,s1,", `"edge=read,dim",s1,`, shifted},
		"audience after a semicolon": {"client_id;allow;room", "s1;edge=read;lamp=dim;", "s1;edge=read;hall;", shifted},
		"comment in quotes":          {"client_id,allow", `"#s1",edge=read`, `"s1",edge=read`, "marks a comment"},
		"comment in a later column":  {"allow,client_id", "edge=read,#s1", "edge=read,s1", "marks a comment"},
		"comment or location": {
			"location,client_id,allow", "#4,s1,edge=read", `"#4",s1,edge=read`, "may be a comment",
		},
		"spreadsheet error": {"client_id,allow", "#SPILL!,edge=read", "s1,edge=read", "spreadsheet's error"},
		"exponent, no plus": {"client_id,allow", "8.949E19,edge=read", "8949E19,edge=read", "has rounded"},
		"hex that is no key": {
			"client_id,allow,public_key", "s1,edge=read," + strings.Repeat("04", 65), "s1,edge=read,", "not a point",
		},
	} {
		t.Run(name, func(t *testing.T) {
			printed, clients := importFile(t, c.header+"\n"+c.bad)
			if clients != "[]" || !strings.Contains(printed, c.cause) {
				t.Fatalf("got %s and %s", printed, clients)
			}
			if printed, clients := importFile(t, c.header+"\n"+c.good); clients == "[]" {
				t.Fatalf("the valid row is refused: %s", printed)
			}
		})
	}
}

func TestCommentsAndCopyMarksAreNoClients(t *testing.T) {
	const header, row = "client_id,allow\n", "s1,edge=read\n"
	_, want := importFile(t, header+row)
	for name, c := range map[string]struct{ content, warning string }{
		"hash":            {header + "#s0,edge=read\n" + row, "lines=2"},
		"slashes":         {header + row + " //s0,edge=read\n", "lines=3"},
		"prose":           {header + `# the 5" panels, hall 2` + "\n" + row, "lines=2"},
		"code fence":      {"```csv\n" + header + row + "```\n", ""},
		"separator after": {header + "s1,edge=read,\n", ""},
	} {
		t.Run(name, func(t *testing.T) {
			if printed, got := importFile(t, c.content); got != want || !strings.Contains(printed, c.warning) {
				t.Fatalf("got %s and %s", printed, got)
			}
		})
	}
}

func TestDoubtfulRowsGetAWarning(t *testing.T) {
	const start = "client_id,allow,location\n" + `s0,"edge=read,dim",hall` + "\n"
	for name, c := range map[string]struct{ doubtful, plain, warning string }{
		"rounded":     {"89490200001234500000,edge=read", "89490200001234500001,edge=read", "rounded"},
		"16 digits":   {"8949020000123450,edge=read", "894902000012340,edge=read", "rounded"},
		"date":        {"1-Mar,edge=read", "1-Max,edge=read", "date"},
		"apostrophe":  {"'0042,edge=read", "0042,edge=read", "apostrophe"},
		"known scope": {"s1,edge=read,dim", "s1,edge=read,roof", "looks like a scope"},
		"permission":  {"s1,edge=GET:/a,PUT:/b", "s1,edge=GET:/a,roof", "looks like a scope"},
	} {
		t.Run(name, func(t *testing.T) {
			printed, clients := importFile(t, start+c.doubtful)
			if clients == "[]" || !strings.Contains(printed, c.warning) || !strings.Contains(printed, "lines=3") {
				t.Fatalf("got %s and %s", printed, clients)
			}
			printed, clients = importFile(t, start+c.plain)
			if clients == "[]" || strings.Contains(printed, "lines=") {
				t.Fatalf("got %s and %s", printed, clients)
			}
		})
	}
}

func TestKeyCellsOfEveryForm(t *testing.T) {
	key, dir := kit.Key("", core.ES256), t.TempDir()
	point := kit.Must(key.Public().(*ecdsa.PublicKey).Bytes())
	public := kit.Must(keyfile.Marshal(key, "pem", false))
	kit.Check(os.Mkdir(filepath.Join(dir, "keys"), 0o700))
	hexName := strings.Repeat("ab", 32)
	for _, name := range []string{"keys/s1.pem", hexName} {
		kit.Check(os.WriteFile(filepath.Join(dir, name), public, 0o600))
	}
	for name, cell := range map[string]string{
		"Windows path":         `keys\s1.pem`,
		"Windows path with .":  `.\keys\s1.pem`,
		"file named by a hash": hexName,
		"hex":                  fmt.Sprintf("%X", point),
		"hex without 04":       fmt.Sprintf("% x", point[1:]),
		"PEM on one line":      strings.ReplaceAll(string(public), "\n", " "),
	} {
		t.Run(name, func(t *testing.T) {
			state, path := t.TempDir(), filepath.Join(dir, "fleet.csv")
			kit.Check(os.WriteFile(path, []byte("client_id,allow,public_key\ns1,edge=read,"+cell), 0o600))
			wantOutput(t, state, "", []string{"client", "import", path}, "s1")
			wantOutput(t, state, "", []string{"--json", "client", "list"}, b64.Encode(point[1:33]))
		})
	}
}
