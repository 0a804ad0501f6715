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
	kit.Check(json.NewDecoder(background(t, builder("../../examples/node")(), s.dir)).Decode(&s.Addresses))
	panel, authority := s.credentialsFile("panel --allow edge=read"), filepath.Join(s.dir, "ca.pem")
	wantOutput(t, run(t, nil, builder("../../examples/client")(), panel, authority, s.Issuer, s.Issuer+"/lamp"), "the lamp is on, panel")
	wantOutput(t, s.admin("request -c "+panel+" coaps://"+s.CoAPS+"/lamp"), "the lamp is on, panel")

	out := t.TempDir()
	s.admin("resource add meter --out " + out)
	meter := kit.Must(background(t, builder("../../examples/resource")(), filepath.Join(out, "meter.json"), authority, "127.0.0.1:0").ReadString('\n'))
	wantOutput(t, s.admin("request --proof pop -c "+s.credentialsFile("reader --allow meter=read")+" "+strings.TrimSpace(meter)+"/reading"), `"Reader":"reader"`)
}

func TestCLibrary(t *testing.T) {
	gcc, lib := kit.Program(t, "gcc", "Debian's gcc"), t.TempDir()
	run(t, nil, kit.Program(t, "make", "Debian's make"), "-C", kit.Root(), "lib", "LIBDIR="+lib)
	compile := func(source string, linking ...string) string {
		program := filepath.Join(t.TempDir(), "program")
		run(t, nil, gcc, append([]string{"-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror", "-I" + lib, "-o", program, source}, linking...)...)
		return program
	}
	static, shared := []string{filepath.Join(lib, "libedgeauth.a"), "-lpthread"}, []string{"-L" + lib, "-ledgeauth", "-Wl,-rpath," + lib}
	s := &server{t: t, dir: t.TempDir()}
	s.admin("client add sensor-1 --allow edge=read")
	for _, linking := range [][]string{static, shared} {
		wantOutput(t, run(t, nil, compile("../../examples/c/mint.c", linking...), s.dir, "sensor-1"), "for sensor-1 with scope read")
	}
	wantOutput(t, run(t, nil, compile("testdata/refusals.c", shared...), s.dir, string(s.admin("key export"))), "all as documented")
}

func TestCommandsOfTheProvisioningPage(t *testing.T) {
	work := t.TempDir()
	kit.Check(os.WriteFile(filepath.Join(work, "devices.csv"), []byte(fenced("docs/provisioning.md", "csv")), 0o600))
	environment := []string{"EDGEAUTH_DIR=" + t.TempDir(), "PATH=" + filepath.Dir(binary()) + ":" + os.Getenv("PATH")}
	output := run(t, environment, "bash", "-ec", "cd "+work+"\n"+fenced("docs/provisioning.md", "sh"))
	if !bytes.Contains(output, []byte("Imported 2 clients")) || bytes.Count(output, []byte("Valid: client switch-1")) != 2 {
		t.Errorf("got %s", output)
	}
}
