package interop_test

import (
	"bytes"
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

func (s *server) credentialsFile(line string) string {
	return kit.File(s.t, s.admin("client add "+line))
}

func wantOutput(t *testing.T, output []byte, text string) {
	t.Helper()
	if !strings.Contains(string(output), text) {
		t.Errorf("got %s, want %q", output, text)
	}
}

func TestGoExamples(t *testing.T) {
	s := &server{t: t, dir: t.TempDir()}
	s.configure("listen = {https = '127.0.0.1:0', coap = 'off', coaps = '127.0.0.1:0'}")
	kit.Check(json.NewDecoder(kit.Background(t, builder("../../examples/node")(), s.dir)).Decode(&s.Addresses))
	panel, authority := s.credentialsFile("panel --allow edge=read"), filepath.Join(s.dir, "ca.pem")
	output := run(t, nil, builder("../../examples/client")(), panel, authority, s.Issuer, s.Issuer+"/lamp")
	wantOutput(t, output, "the lamp is on, panel")
	wantOutput(t, s.admin("request -c "+panel+" coaps://"+s.CoAPS+"/lamp"), "the lamp is on, panel")

	out := t.TempDir()
	s.admin("resource add meter --out " + out)
	account := filepath.Join(out, "meter.json")
	meter := kit.Background(t, builder("../../examples/resource")(), account, authority, "127.0.0.1:0")
	meterURL := strings.TrimSpace(kit.Must(meter.ReadString('\n')))
	reader := s.credentialsFile("reader --allow meter=read")
	wantOutput(t, s.admin("request --proof pop -c "+reader+" "+meterURL+"/reading"), `"Reader":"reader"`)
}

func TestCLibrary(t *testing.T) {
	gcc, lib := kit.Program(t, "gcc", "Debian's gcc"), t.TempDir()
	run(t, nil, kit.Program(t, "make", "Debian's make"), "-C", kit.Root(), "lib", "LIBDIR="+lib)
	compile := func(source string, linking ...string) string {
		program := filepath.Join(t.TempDir(), "program")
		args := []string{"-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror", "-I" + lib, "-o", program, source}
		run(t, nil, gcc, append(args, linking...)...)
		return program
	}
	static := []string{filepath.Join(lib, "libedgeauth.a"), "-lpthread"}
	shared := []string{"-L" + lib, "-ledgeauth", "-Wl,-rpath," + lib}
	s := &server{t: t, dir: t.TempDir()}
	s.admin("client add sensor-1 --allow edge=read")
	for _, linking := range [][]string{static, shared} {
		mint := compile("../../examples/c/mint.c", linking...)
		wantOutput(t, run(t, nil, mint, s.dir, "sensor-1"), "for sensor-1 with scope read")
	}
	refusals := compile("testdata/refusals.c", shared...)
	wantOutput(t, run(t, nil, refusals, s.dir, string(s.admin("key export"))), "all as documented")
}

func TestCommandsOfTheProvisioningPage(t *testing.T) {
	work := t.TempDir()
	kit.Check(os.WriteFile(filepath.Join(work, "devices.csv"), []byte(fenced("docs/provisioning.md", "csv")), 0o600))
	environment := []string{"EDGEAUTH_DIR=" + t.TempDir(), pathWithBinary()}
	output := run(t, environment, "bash", "-ec", "cd "+work+"\n"+fenced("docs/provisioning.md", "sh"))
	wantOutput(t, output, "Imported 2 clients")
	if bytes.Count(output, []byte("Valid: client switch-1")) != 2 {
		t.Errorf("got %s", output)
	}
}
