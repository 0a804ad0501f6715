package main

import (
	"encoding/hex"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/fxamacker/cbor/v2"

	"github.com/edgeauth/edgeauth/admin"
	"github.com/edgeauth/edgeauth/internal/keyfile"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
)

// importFile returns what the import has printed, and the clients after it.
func importFile(t *testing.T, content string, args ...string) (printed, clients string) {
	dir := t.TempDir()
	kit.Check(kit.Must(admin.Open(dir)).Close())
	_, stdout, stderr := command(t, dir, content, append([]string{"client", "import", "-"}, args...)...)
	_, clients, _ = command(t, dir, "", "--json", "client", "list")
	return stdout + stderr, strings.TrimSpace(clients)
}

func TestFilesAsPeopleSaveThemGiveTheSameClients(t *testing.T) {
	const clean = "client_id,allow,format\nsensor-1,\"edge=read,write\",cwt\nsensor-2,edge=read,\n"
	utf16LE := []byte{0xff, 0xfe}
	for _, b := range []byte(clean) {
		utf16LE = append(utf16LE, b, 0)
	}
	_, want := importFile(t, clean)
	for name, variant := range map[string]string{
		"byte order mark":      "\ufeff" + clean,
		"UTF-16":               string(utf16LE),
		"CRLF":                 strings.ReplaceAll(clean, "\n", "\r\n"),
		"title and empty rows": "Line 4, March\n\n" + clean + ",,\n\n",
		"separator line":       "sep=,\n" + clean,
		"semicolons":           "client_id;allow;format\nsensor-1;edge=read,write;cwt\nsensor-2;edge=read;",
		"tabs": "Format\tClient ID\tALLOW\tnotes\nCWT\t sensor-1 \tedge=read, write\tspare\n" +
			"\t\t\n\tsensor-2\tedge=read\n",
	} {
		t.Run(name, func(t *testing.T) {
			printed, got := importFile(t, variant)
			if got != want || !strings.Contains(want, `"scope":["read","write"]`) {
				t.Errorf("got %s%s, want %s", printed, got, want)
			}
		})
	}
}

func TestBadRowsAreNamedAndNothingIsImported(t *testing.T) {
	const head = "Fleet\nclient_id,allow,format,public_key\ngood,edge=read\n"
	for content, want := range map[string]string{
		head + "good,edge=read":                                  "line 4: client \"good\" is listed twice",
		head + "sensor-10,edge=read\ntlxYQKAz,edge=read":         "line 5: \"tlxYQKAz\" needs another ID",
		head + "\n,edge=read":                                    "line 5: client_id is empty",
		head + "a b,edge=read\nc,read":                           "line 5: allow: it must be",
		head + "a,lamp=dim":                                      "line 4: audience \"lamp\" is not registered",
		head + "a,edge=read,xml":                                 "line 4: the format is",
		head + "a,edge=read,,absent.pem":                         "line 4: public_key: open absent.pem",
		head + "a,edge=read,,,surplus":                           "line 4: it has more cells",
		head + "3.5E+14,edge=read":                               "line 4: a spreadsheet has rounded",
		head + "a,\"edge=read\nb,edge=read":                      "line 4: a cell that holds a quote",
		"client_id,allow,publickey\na,edge=read,":                "did you mean \"public_key\"",
		"client_id,allow,allow\na,b,c":                           "two columns allow",
		"id,allow\na,edge=read":                                  "no line has the headings",
		"client_id,allow\n":                                      "has no rows",
		head + "a,edge=read lamp":                                "line 4: allow: it must be",
		head + "#N/A,edge=read":                                  "spreadsheet's error",
		"client_id,allow,pubkey\na,edge=read,":                   "did you mean",
		"client_id,allow,size\na,edge=read,\"5\nb,edge=read,7\"": "line 2: a quote that opens here",
		"PK\x03\x04":                                             "save its sheet as CSV",
	} {
		t.Run(want, func(t *testing.T) {
			out := filepath.Join(t.TempDir(), "out")
			printed, clients := importFile(t, content, "--out", out)
			if _, err := os.Stat(out); !strings.Contains(printed, want) || clients != "[]" || err == nil {
				t.Errorf("%q: got %s and %s", content, printed, clients)
			}
		})
	}
	printed, clients := importFile(t, head, "--dry-run")
	if clients != "[]" || !strings.Contains(printed, "1 client can be imported. Nothing has changed") {
		t.Errorf("got %s and %s", printed, clients)
	}
}

func TestImportOverwritesNoFile(t *testing.T) {
	out := t.TempDir()
	kit.Check(os.WriteFile(filepath.Join(out, "b.json"), []byte("precious"), 0o600))
	printed, clients := importFile(t, "client_id,allow\na,edge=read\nb,edge=read", "--out", out)
	if !strings.Contains(printed, "not overwritten") || clients != "[]" {
		t.Errorf("got %s and %s", printed, clients)
	}
	files := kit.Must(os.ReadDir(out))
	content := kit.Must(os.ReadFile(filepath.Join(out, "b.json")))
	if len(files) != 1 || string(content) != "precious" {
		t.Errorf("the directory holds %v, and b.json holds %q", files, content)
	}
}

func TestCredentialFilesWorkWhateverTheID(t *testing.T) {
	gcc := kit.Program(t, "gcc", "Debian's gcc")
	ids := []string{"../up", "/root", "..", ".hidden", "NUL", "*/??/", "%s%n", "a?1"}
	for format, read := range map[string]func(path string) []string{
		"json": func(path string) []string {
			var c admin.Credentials
			kit.Check(keyfile.ReadJSON(path, &c))
			return []string{c.ClientID, c.ClientSecret, c.PSKHex}
		},
		"cbor": func(path string) []string {
			var c firmwareCredentials
			kit.Check(cbor.Unmarshal(kit.Must(os.ReadFile(path)), &c))
			return []string{c.ClientID, c.ClientSecret, hex.EncodeToString(c.PSK)}
		},
		"c": func(path string) []string {
			program := filepath.Join(t.TempDir(), "print")
			args := []string{"-std=c99", "-Wall", "-Werror", "-include", path, "-o", program, "testdata/print.c"}
			kit.Check(exec.Command(gcc, args...).Run())
			return strings.Fields(string(kit.Must(exec.Command(program).Output())))
		},
	} {
		t.Run(format, func(t *testing.T) {
			n := testnode.Start(t, "")
			out := t.TempDir()
			csv := "client_id,allow\n" + strings.Join(ids, ",edge=read\n") + ",edge=read"
			status, _, stderr := command(t, n.Dir, csv, "client", "import", "-", "--out", out, "--out-format", format)
			var found []string
			for _, entry := range kit.Must(os.ReadDir(out)) {
				fields := read(filepath.Join(out, entry.Name()))
				credentials := admin.Credentials{ClientID: fields[0], ClientSecret: fields[1], PSKHex: fields[2]}
				c := n.Client(n.Config(credentials))
				kit.Must(c.HTTPToken(t.Context()))
				kit.Must(c.CoAPToken(t.Context()))
				found = append(found, credentials.ClientID)
				if kit.Must(entry.Info()).Mode() != 0o600 || entry.Name()[0] == '.' {
					t.Errorf("got %v", entry)
				}
			}
			slices.Sort(found)
			if status != 0 || !slices.Equal(found, slices.Sorted(slices.Values(ids))) {
				t.Errorf("got %q, %s", found, stderr)
			}
		})
	}
}
