package interop_test

import (
	"encoding/json"
	"fmt"
	"net"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"

	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

// proxy runs "edgeauth proxy" until the test ends, and returns its address. It must then stop cleanly.
func (s *server) proxy(args ...string) string {
	args = append([]string{"--dir", s.dir, "--json", "proxy", "--listen", "127.0.0.1:0"}, args...)
	process := exec.Command(binary(), args...)
	process.Stderr = s.t.Output()
	stdout := kit.Must(process.StdoutPipe())
	kit.Check(process.Start())
	s.t.Cleanup(func() {
		_ = process.Process.Signal(syscall.SIGTERM)
		if err := process.Wait(); err != nil {
			s.t.Errorf("the proxy ended with %v", err)
		}
	})
	var ready struct{ Listen string }
	if err := json.NewDecoder(stdout).Decode(&ready); err != nil {
		s.t.Fatalf("the proxy did not get ready: %v", err)
	}
	return ready.Listen
}

// startAgain runs a node that has ended, on the same ports. It returns once the node is ready.
func (s *server) startAgain() kit.Process {
	node := kit.Background(s.t, binary(), "--dir", s.dir, "--json", "serve",
		"--https", s.HTTPS, "--coap", s.CoAP, "--coaps", s.CoAPS)
	if _, err := node.ReadString('\n'); err != nil {
		s.t.Fatalf("the server did not get ready: %v", err)
	}
	return node
}

func TestCurlReadsThroughTheProxyAcrossExpiryAndRestarts(t *testing.T) {
	const lifetime = 3 * time.Second
	curl := kit.Program(t, "curl", "Debian's curl")
	const settings = "tokens.lifetime = '%s'\nroute = [{path = '/sensors/', scope = 'read', upstream = %q}]"
	s := serve(t, fmt.Sprintf(settings, lifetime, service(t).URL))
	account := kit.File(t, s.admin("resource add lamp --clockless"))
	device := kit.Background(t, deviceBinary(), account, "127.0.0.1:0", "coaps://"+s.CoAPS+"/token")
	lamp := strings.TrimSpace(kit.Must(device.ReadString('\n')))
	credentials := kit.File(t, s.admin("client add panel --allow edge=read --allow lamp=read"))
	through := func(audience, target string) string {
		return "http://" + s.proxy("-c", credentials, "--audience", audience, "--timeout", "6s", target)
	}
	const fromService = `["/sensors/a?b","panel",""]`
	wanted := map[string]string{
		through("edge", s.Issuer) + "/sensors/a?b":           fromService,
		through("edge", "coaps://"+s.CoAPS) + "/sensors/a?b": fromService,
		through("edge", "coap://"+s.CoAP) + "/sensors/a?b":   fromService,
		through("lamp", "coap://"+lamp) + "/state":           "the lamp is on, panel",
	}
	readAll := func(when string) {
		t.Helper()
		for url, want := range wanted {
			if got := run(t, nil, curl, "-sS", url); !strings.Contains(string(got), want) {
				t.Errorf("%s, %s gave %s", when, url, got)
			}
		}
	}

	readAll("at first")
	time.Sleep(lifetime) // the binaries have the real clock
	readAll("after the tokens expired")
	s.stop()
	node := s.startAgain()
	readAll("after a restart")
	node.Kill()
	s.startAgain()
	readAll("after a crash")
}

func TestRecipesPrintWhatThePageShows(t *testing.T) {
	for _, program := range []string{"curl", "jq", "python3", "prometheus"} {
		kit.Program(t, program, "Debian's "+program)
	}
	steps := parseTutorial(fenced("docs/recipes.md", "console"))
	if len(steps) == 0 {
		t.Fatal("the page has no commands")
	}
	_, prometheusPort, _ := net.SplitHostPort(freeAddress())
	shell := &tutorialShell{dir: t.TempDir(), ports: map[string]string{"9090": prometheusPort}}
	for _, step := range steps {
		switch {
		case strings.HasPrefix(step.command, "prometheus "):
			step.command += " 2>&1"
			shell.start(t, step)
		case strings.Contains(step.command, "/api/v1/query"):
			shell.await(t, step)
		default:
			shell.do(t, step)
		}
	}
}

// await repeats a command until it prints what the page shows.
func (s *tutorialShell) await(t *testing.T, step tutorialStep) {
	for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); time.Sleep(time.Second / 2) {
		if output, _ := s.command(t, step.command).CombinedOutput(); step.pattern().Match(output) {
			break
		}
	}
	s.run(t, step)
}

func TestCurlCanUseTheTokenOfTheHTTPPage(t *testing.T) {
	for _, program := range []string{"curl", "jq", "openssl"} {
		kit.Program(t, program, "Debian's "+program)
	}
	s := serve(t, "")
	local := strings.NewReplacer("~/.local/state/edgeauth", s.dir, "https://localhost:8443", s.Issuer)
	script := "cd " + t.TempDir() + "\n" + local.Replace(fenced("docs/http.md", "sh"))
	output := run(t, []string{pathWithBinary(), "EDGEAUTH_DIR=" + s.dir}, "bash", "-e", "-c", script)
	wantOutput(t, output, `"proof":"mtls"`)
}
