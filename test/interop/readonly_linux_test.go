package interop_test

import (
	"encoding/json"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/edgeauth/edgeauth/client"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

// onReadOnlyMount returns a command that sees dir as read-only. The mount lies in a namespace of the command's own.
func onReadOnlyMount(t *testing.T, dir string, command ...string) *exec.Cmd {
	const script = `mount --bind "$0" "$0" && mount -o remount,bind,ro "$0" && exec "$@"`
	unshare := kit.Program(t, "unshare", "Debian's util-linux")
	args := []string{"--map-root-user", "--mount", "--propagation", "private", "sh", "-c", script, dir}
	return exec.Command(unshare, append(args, command...)...)
}

func TestNodeStartsOnAReadOnlyDisk(t *testing.T) {
	if output, err := onReadOnlyMount(t, t.TempDir(), "true").CombinedOutput(); err != nil {
		t.Skipf("skipped: this test may not make a read-only mount in a namespace of its own: %v: %s", err, output)
	}
	remove := func(name string) func(*server) {
		return func(s *server) { kit.Check(os.Remove(filepath.Join(s.dir, name))) }
	}
	for _, c := range []struct {
		name    string
		killed  bool
		prepare func(*server)
	}{
		{"after a clean stop", false, func(*server) {}},
		{"after a kill", true, func(*server) {}},
		{"with an audit file", false, func(s *server) { s.configure("audit.file = 'audit.log'") }},
		{"with a directory open to others", false, func(s *server) { kit.Check(os.Chmod(s.dir, 0o755)) }},
		{"without a public file", false, remove("dtls-key.pem")},
		{"without a configuration", false, remove("edgeauth.toml")},
	} {
		t.Run(c.name, func(t *testing.T) {
			s, kill := serveKillable(t, t.TempDir(), t.Output())
			credentials := s.addClient("panel --allow edge=read")
			if c.killed {
				kill()
			}
			s.stop()
			c.prepare(s)

			node := onReadOnlyMount(t, s.dir, binary(), "--dir", s.dir, "--json", "serve",
				"--https", "127.0.0.1:0", "--coap", "127.0.0.1:0", "--coaps", "off")
			var log strings.Builder
			node.Stderr = &log
			stdout := kit.Must(node.StdoutPipe())
			kit.Check(node.Start())
			defer func() { _ = node.Process.Kill() }()
			if json.NewDecoder(stdout).Decode(&s.Addresses) != nil {
				t.Fatalf("the node did not start: %v: %s", node.Wait(), &log)
			}
			s.want(s.webClient(credentials), "/whoami", http.StatusOK)
			// OSCORE with the issuer needs sequence numbers, which have to be reserved on the disk.
			device := kit.Must(client.New(client.Config{
				ClientID:     credentials.ClientID,
				PSK:          kit.Hex(credentials.PSKHex),
				CoAPTokenURL: "coap://" + s.CoAP + "/token",
			}))
			defer func() { _ = device.Close() }()
			_, err := device.OSCOREToken(t.Context())
			kit.WantError(t, err, "InternalServerError")
			kit.Check(node.Process.Signal(syscall.SIGTERM))
			if err := node.Wait(); err != nil || !strings.Contains(log.String(), "commands cannot reach this node") {
				t.Fatalf("the node ended with %v: %s", err, &log)
			}
		})
	}
}
