// Package interop_test runs clients that we did not write against the built binary.
package interop_test

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/edgeauth/edgeauth"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

var buildDir string

func TestMain(m *testing.M) {
	buildDir = kit.Must(os.MkdirTemp("", "edgeauth-interop"))
	status := m.Run()
	kit.Check(os.RemoveAll(buildDir))
	os.Exit(status)
}

func builder(folder string) func() string {
	return sync.OnceValue(func() string {
		path := filepath.Join(buildDir, filepath.Base(folder))
		if output, err := exec.Command("go", "build", "-o", path, folder).CombinedOutput(); err != nil {
			panic(fmt.Sprintf("building: %v\n%s", err, output))
		}
		return path
	})
}

var binary, deviceBinary = builder("../cmd/edgeauth"), builder("../examples/device")

// A server is a running "edgeauth serve".
type server struct {
	edgeauth.Addresses
	t   testing.TB
	pid int
	dir string
}

func serve(t testing.TB, configuration string) *server {
	t.Helper()
	s := &server{t: t, dir: t.TempDir()}
	kit.Check(os.WriteFile(filepath.Join(s.dir, "edgeauth.toml"), []byte(configuration), 0o600))
	process := exec.Command(binary(), "--dir", s.dir, "--json", "serve", "-v", "--https", "127.0.0.1:0", "--coap", "127.0.0.1:0", "--coaps", "127.0.0.1:0")
	process.Stderr = t.Output()
	stdout := kit.Must(process.StdoutPipe())
	kit.Check(process.Start())
	s.pid = process.Process.Pid
	t.Cleanup(func() {
		_ = process.Process.Signal(os.Interrupt)
		if err := process.Wait(); err != nil {
			t.Errorf("the server ended with %v", err)
		}
	})
	if err := json.NewDecoder(stdout).Decode(&s.Addresses); err != nil {
		t.Fatalf("the server did not get ready: %v", err)
	}
	return s
}

// run returns a program's standard output, and fails the test if the program does.
func run(t testing.TB, environment []string, program string, args ...string) []byte {
	t.Helper()
	return runWith(t, "", environment, program, args...)
}

func runWith(t testing.TB, stdin string, environment []string, program string, args ...string) []byte {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 3*time.Minute)
	defer cancel()
	process := exec.CommandContext(ctx, program, args...)
	process.Env, process.Stderr = append(os.Environ(), environment...), t.Output()
	process.Stdin = strings.NewReader(stdin)
	stdout, err := process.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s", filepath.Base(program), err, stdout)
	}
	return stdout
}

// admin runs an administrative command, and returns its JSON.
func (s *server) admin(line string) json.RawMessage {
	s.t.Helper()
	return run(s.t, nil, binary(), append([]string{"--dir", s.dir, "--json"}, strings.Fields(line)...)...)
}

func (s *server) addClient(line string) (credentials edgeauth.Credentials) {
	s.t.Helper()
	kit.Check(json.Unmarshal(s.admin("client add "+line), &credentials))
	return credentials
}
