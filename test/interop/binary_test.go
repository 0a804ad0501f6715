// Package interop_test runs clients that we did not write against the built binary.
package interop_test

import (
	"crypto/tls"
	"encoding/json"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/client"
	"github.com/edgeauth/edgeauth/internal/keyfile"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

var buildDir string

func TestMain(m *testing.M) {
	buildDir = kit.Must(os.MkdirTemp("", "edgeauth-interop"))
	status := m.Run()
	kit.Check(os.RemoveAll(buildDir))
	os.Exit(status)
}

func builder(directory string) func() string {
	return sync.OnceValue(func() string {
		path := filepath.Join(buildDir, filepath.Base(directory))
		kit.Build("go", "build", "-o", path, directory)
		return path
	})
}

var deviceBinary = builder("../../examples/device")

// binary is built as it is shipped.
var binary = sync.OnceValue(func() string {
	path := filepath.Join(buildDir, "edgeauth")
	kit.Build("make", "-C", kit.Root(), "build", "BINARY="+path)
	return path
})

// pathWithBinary returns the environment variable with which a script finds the binary as "edgeauth".
func pathWithBinary() string { return "PATH=" + filepath.Dir(binary()) + ":" + os.Getenv("PATH") }

// A server is a running "edgeauth serve".
type server struct {
	edgeauth.Addresses
	t    testing.TB
	pid  int
	dir  string
	stop func()
}

func serve(t testing.TB, configuration string) *server {
	t.Helper()
	dir := t.TempDir()
	kit.Check(os.WriteFile(filepath.Join(dir, "edgeauth.toml"), []byte(configuration), 0o600))
	return serveOn(t, dir, t.Output())
}

func serveOn(t testing.TB, dir string, log io.Writer) *server {
	t.Helper()
	s, _ := serveKillable(t, dir, log)
	return s
}

func serveKillable(t testing.TB, dir string, log io.Writer) (_ *server, kill func()) {
	t.Helper()
	killed := false
	process := exec.Command(binary(), "--dir", dir, "--json", "serve",
		"--https", "127.0.0.1:0", "--coap", "127.0.0.1:0", "--coaps", "127.0.0.1:0")
	process.Stderr = log
	stdout := kit.Must(process.StdoutPipe())
	kit.Check(process.Start())
	s := &server{t: t, dir: dir, pid: process.Process.Pid}
	s.stop = sync.OnceFunc(func() {
		_ = process.Process.Signal(os.Interrupt)
		if err := process.Wait(); err != nil && !killed {
			t.Errorf("the server ended with %v", err)
		}
	})
	t.Cleanup(s.stop)
	if err := json.NewDecoder(stdout).Decode(&s.Addresses); err != nil {
		t.Fatalf("the server did not get ready: %v", err)
	}
	return s, func() {
		killed = process.Process.Kill() == nil
		s.stop()
	}
}

// webClient trusts the server's CA.
func (s *server) webClient(credentials edgeauth.Credentials) *client.Client {
	c := kit.Must(client.New(client.Config{
		ClientID:     credentials.ClientID,
		ClientSecret: credentials.ClientSecret,
		Issuer:       s.Issuer,
		TLS:          s.trust(),
	}))
	s.t.Cleanup(func() { _ = c.Close() })
	return c
}

func (s *server) trust() *tls.Config {
	return &tls.Config{RootCAs: kit.Must(keyfile.ReadPool(filepath.Join(s.dir, "ca.pem")))}
}

// run returns a program's standard output, and fails the test if the program does.
func run(t testing.TB, environment []string, program string, args ...string) []byte {
	t.Helper()
	return kit.Run(t, "", environment, program, args...)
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

func (s *server) want(c *client.Client, path string, status int) {
	s.t.Helper()
	response, err := c.HTTP().Get(s.Issuer + path)
	if err != nil || response.Body.Close() != nil || response.StatusCode != status {
		s.t.Errorf("%s: got %v, %v", path, response, err)
	}
}
