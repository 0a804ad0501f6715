package interop_test

import (
	"bufio"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnats"
)

const clusterScript = "../../packaging/cluster"

// freeClusterPorts returns the environment that gives the script of "make cluster" ports that are free now.
func freeClusterPorts() []string {
	var tcp, udp []string
	portOf := func(address net.Addr) string {
		_, port, err := net.SplitHostPort(address.String())
		kit.Check(err)
		return port
	}
	// Each socket stays open until all are chosen, so that no port is chosen twice.
	for range 8 {
		listener := kit.Must(net.Listen("tcp", "127.0.0.1:0"))
		defer func() { kit.Check(listener.Close()) }()
		tcp = append(tcp, portOf(listener.Addr()))
	}
	for range 4 {
		socket := kit.Must(net.ListenPacket("udp", "127.0.0.1:0"))
		defer func() { kit.Check(socket.Close()) }()
		udp = append(udp, portOf(socket.LocalAddr()))
	}
	return []string{
		"NATS_PORTS=" + strings.Join(tcp[:3], " "),
		"ROUTE_PORTS=" + strings.Join(tcp[3:6], " "),
		"NODE_A_PORTS=" + tcp[6] + " " + udp[0] + " " + udp[1],
		"NODE_B_PORTS=" + tcp[7] + " " + udp[2] + " " + udp[3],
	}
}

func TestMakeClusterTakesEveryPortFromTheEnvironment(t *testing.T) {
	// The stub stands for both programs. It opens no socket, and records its arguments and its configuration.
	const stubText = `#!/bin/sh
{ echo "$@"; cat "$2" "$2/edgeauth.toml"; } >>"$0.log" 2>/dev/null
echo ready
case "$*" in
*" client add "*) touch "$2/keystore.json" "$2/ca.pem" ;;
*" serve "*) sleep 1 ;;
esac
`
	stub := filepath.Join(t.TempDir(), "stub")
	kit.Check(os.WriteFile(stub, []byte(stubText), 0o700))
	output := run(t, []string{
		"BINARY=" + stub,
		"NATS_SERVER=" + stub,
		"NATS_PORTS=101 102 103",
		"ROUTE_PORTS=104 105 106",
		"NODE_A_PORTS=107 108 109",
		"NODE_B_PORTS=110 111 112",
	}, clusterScript)
	recorded := string(output) + string(kit.Must(os.ReadFile(stub+".log")))

	var ports []string
	for _, match := range regexp.MustCompile(`(?:127\.0\.0\.1|localhost):(\d+)`).FindAllStringSubmatch(recorded, -1) {
		ports = append(ports, match[1])
	}
	slices.Sort(ports)
	if got := strings.Join(slices.Compact(ports), " "); got != "101 102 103 104 105 106 107 108 109 110 111 112" {
		t.Fatalf("the script uses the ports %s", got)
	}
}

func TestMakeClusterWorksAsItSays(t *testing.T) {
	script := exec.CommandContext(t.Context(), clusterScript)
	script.Env = append(os.Environ(), "BINARY="+binary(), "NATS_SERVER="+testnats.Program(t))
	script.Env = append(script.Env, freeClusterPorts()...)
	script.Stderr = t.Output()
	script.Cancel = func() error { return script.Process.Signal(syscall.SIGTERM) }
	lines := bufio.NewScanner(kit.Must(script.StdoutPipe()))
	kit.Check(script.Start())
	t.Cleanup(func() { _ = script.Wait() })
	var output []byte
	for lines.Scan() && !strings.Contains(lines.Text(), "Ctrl-C") {
		if words := strings.Fields(lines.Text()); len(words) > 0 && words[0] == binary() {
			output = append(output, run(t, nil, words[0], words[1:]...)...)
		}
	}
	if !regexp.MustCompile(`(?s)"client_id":"sensor-1".*clients +1\n`).Match(output) {
		t.Errorf("got %s", output)
	}
}
