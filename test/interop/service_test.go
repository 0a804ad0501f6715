package interop_test

import (
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

func (s *server) configure(configuration string) {
	kit.Check(os.WriteFile(filepath.Join(s.dir, "edgeauth.toml"), []byte(configuration), 0o600))
}

func TestServiceReloadsRestoresAndStopsGracefully(t *testing.T) {
	arrived, release := make(chan struct{}), make(chan struct{})
	upstream := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/slow" {
			close(arrived)
			<-release
		}
	}))
	defer upstream.Close()
	systemd := kit.Must(net.ListenPacket("unixgram", filepath.Join(buildDir, "notify")))
	defer func() { _ = errors.Join(systemd.Close(), os.Remove(systemd.LocalAddr().String())) }()
	t.Setenv("NOTIFY_SOCKET", systemd.LocalAddr().String())
	hear := func(states ...string) {
		t.Helper()
		for _, want := range states {
			state := make([]byte, 64)
			kit.Check(systemd.SetReadDeadline(time.Now().Add(time.Minute)))
			if size, _, err := systemd.ReadFrom(state); string(state[:size]) != want {
				t.Fatalf("got %q, %v, want %s", state[:size], err, want)
			}
		}
	}
	s := serve(t, "")
	hear("READY=1")
	c, process := s.webClient(s.addClient("panel --allow edge=read")), kit.Must(os.FindProcess(s.pid))
	want := func(path string, status int) { s.want(c, path, status) }
	want("/lamp", 404)
	routed := fmt.Sprintf("[[route]]\npath = '/'\nupstream = %q", upstream.URL)
	for _, configuration := range []string{routed, "nonsense", routed} {
		s.configure(configuration)
		kit.Check(process.Signal(syscall.SIGHUP))
		hear("RELOADING=1", "READY=1")
		want("/lamp", 200)
	}

	backup := filepath.Join(t.TempDir(), "backup.zip")
	s.admin("backup " + backup)
	s.admin("client remove panel")
	s.admin("client add later --allow edge=read")
	s.admin("restore " + backup)
	hear("READY=1")
	clients := string(s.admin("client list"))
	if strings.Contains(clients, "later") || !strings.Contains(clients, "panel") {
		t.Errorf("got %s", clients)
	}

	c = s.webClient(s.addClient("last --allow edge=read"))
	var running sync.WaitGroup
	running.Go(func() { want("/slow", 200) })
	<-arrived
	running.Go(s.stop)
	hear("STOPPING=1")
	close(release)
	running.Wait()
}

// serveOnFreePorts stands for the README's "serve", since a developer's own node may have the default ports.
const serveOnFreePorts = `
coproc edgeauth --json serve --https 127.0.0.1:0 --coap 127.0.0.1:0 --coaps 127.0.0.1:0
trap 'kill $COPROC_PID; wait' EXIT
read -r -u ${COPROC[0]} addresses
port() { sed -E "s/.*\"$1\":\"127.0.0.1:([0-9]+)\".*/\1/" <<<"$addresses"; }
`

func TestWalkThroughOfTheReadme(t *testing.T) {
	upstream, work := service(t), t.TempDir()
	script := strings.NewReplacer(
		"edgeauth serve", serveOnFreePorts,
		"go install ./cmd/edgeauth", "",
		"make test", "",
		"http://127.0.0.1:9000", upstream.URL,
		"https://localhost:8443", "https://localhost:$(port https)",
		"coap://127.0.0.1:5683", "coap://127.0.0.1:$(port coap)",
		"coaps://127.0.0.1:5684", "coaps://127.0.0.1:$(port coaps)",
	).Replace(fenced("README.md", "sh"))
	environment := []string{"HOME=" + work, "XDG_STATE_HOME=", "EDGEAUTH_DIR=", pathWithBinary()}
	output := string(run(t, environment, "bash", "-ec", "cd "+work+"\n"+script))
	for text, want := range map[string]int{
		`"proof":"dpop"`:                         1,
		`"proof":"dtls"`:                         1,
		`"proof":"oscore"`:                       1,
		`["/sensors/temperature","sensor-1",""]`: 2,
	} {
		if strings.Count(output, text) != want {
			t.Errorf("%s must come %d times in %s", text, want, output)
		}
	}
}
