package firmware_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/url"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/fxamacker/cbor/v2"
	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/edgeauth/edgeauth"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
)

var (
	deviceClient = sync.OnceValue(func() string { return makeFirmware("device-client") })
	deviceServer = sync.OnceValue(func() string { return makeFirmware("device-server") })
)

// openRunningNode opens a node whose clock runs, because the examples use the host's.
func openRunningNode(t *testing.T, configuration string) *testnode.Node {
	t.Parallel()
	host.require(t)
	node := testnode.Open(t, configuration)
	node.Clock.Run()
	return node
}

func TestDeviceClient(t *testing.T) {
	node := openRunningNode(t, "")
	long := newLamp()
	long.set(text("long", 3000))
	kit.Check(node.Start(edgeauth.Handlers{CoAP: node.RequireCoAP("write")(long)}))
	credentials := provision(node, "client add "+clientID+" --allow edge=GET:/lamp", "cbor")
	address, port, _ := net.SplitHostPort(node.At.CoAP)

	var whoami map[string]string
	err := cbor.Unmarshal(kit.Run(t, "", nil, deviceClient(), credentials, address, port, "/whoami"), &whoami)
	if err != nil || whoami["client_id"] != clientID || whoami["proof"] != "oscore" {
		t.Fatalf("got %v, %v", whoami, err)
	}
	got := kit.Run(t, "", nil, deviceClient(), credentials, address, port, "/lamp")
	if string(got) != text("long", 3000) {
		t.Fatalf("got %s", got)
	}

	wantFailure := func(path, message string) {
		t.Helper()
		stdout, err := exec.CommandContext(t.Context(), deviceClient(), credentials, address, port, path).Output()
		exit, hasFailed := errors.AsType[*exec.ExitError](err)
		if !hasFailed || exit.ExitCode() != 1 || len(stdout) > 0 || !strings.Contains(string(exit.Stderr), message) {
			t.Fatalf("%s: got %q, %#v", path, stdout, err)
		}
	}
	wantFailure("/other", "4.03")
	kit.Check(node.Admin().RemoveClient(t.Context(), clientID))
	wantFailure("/whoami", "the issuer refused")
}

// A sensor is a running device-server.
type sensor struct {
	kit.Process
	address string
}

func startSensor(t *testing.T, credentials, port string) sensor {
	process := kit.Background(t, deviceServer(), credentials, port)
	line, err := process.ReadString('\n')
	if err != nil {
		t.Fatalf("device-server did not get ready: %v", err)
	}
	ready := kit.Must(url.Parse(strings.TrimSpace(strings.TrimPrefix(line, "ready at "))))
	return sensor{process, ready.Host}
}

func withAndWithoutAClock(t *testing.T, test func(t *testing.T, resourceAdd string)) {
	t.Parallel()
	t.Run("dated", func(t *testing.T) { test(t, "resource add lamp") })
	t.Run("clockless", func(t *testing.T) { test(t, "resource add lamp --clockless") })
}

func TestDeviceServer(t *testing.T) {
	withAndWithoutAClock(t, func(t *testing.T, resourceAdd string) {
		node := openRunningNode(t, "")
		kit.Check(node.Start(edgeauth.Handlers{}))
		lamp := startSensor(t, provision(node, resourceAdd, "cbor"), "0")
		userOf := func(id, allow string) *goUser {
			return startGoUser(t, node.Register(edgeauth.Client{ID: id, Allow: testnode.Allow(allow)}), lamp.address)
		}
		reader := userOf("reader", "lamp=GET:/lamp")
		writer := userOf("writer", "lamp=PUT:/lamp")
		states, _ := reader.observe("/lamp")
		states.awaitBody(t, "off")
		reader.do(codes.PUT, "/lamp", "dim").want(t, codes.MethodNotAllowed, "")
		writer.do(codes.PUT, "/lamp", text("long", 65)).want(t, codes.RequestEntityTooLarge, "")
		writer.do(codes.PUT, "/lamp", "on").want(t, codes.Changed, "")
		states.awaitBody(t, "on")

		kit.Check(node.Admin().RemoveClient(t.Context(), "reader"))
		states.await(t, "the end of the observation", func(r response) bool { return r.code == codes.Unauthorized })
		if got := reader.do(codes.GET, "/lamp", ""); got.err == nil {
			t.Fatalf("the removed client got %+v", got)
		}
		writer.do(codes.PUT, "/lamp", "").want(t, codes.Changed, "")
	})
}

const protectedRoute = `
[[route]]
path = "/lamp"
scope = "read"
upstream = "coap://%s"
upstream_audience = "lamp"
upstream_scope = "GET:/lamp PUT:/lamp"
`

func TestCurlReachesDeviceServerOnlyThroughTheGateway(t *testing.T) {
	curl := kit.Program(t, "curl", "Debian's curl")
	coapClient := kit.Program(t, "coap-client-openssl", "Debian's libcoap3-bin")
	withAndWithoutAClock(t, func(t *testing.T, resourceAdd string) {
		const bearer = "resource.allow_bearer = true\n"
		node := openRunningNode(t, bearer)
		kit.Check(node.Start(edgeauth.Handlers{}))
		credentials := provision(node, resourceAdd, "cbor")
		lamp := startSensor(t, credentials, "0")
		node.Configure(bearer + fmt.Sprintf(protectedRoute, lamp.address))
		kit.Must(node.Admin().Reload(t.Context()))

		ask := func(path string, args ...string) string {
			common := []string{"-sS", "--noproxy", "*", "--cacert", filepath.Join(node.Dir, "ca.pem")}
			return string(kit.Run(t, "", nil, curl, append(append(common, args...), node.At.Issuer+path)...))
		}
		technician := node.Register(edgeauth.Client{})
		var granted struct {
			Token string `json:"access_token"`
		}
		account := technician.ClientID + ":" + technician.ClientSecret
		kit.Check(json.Unmarshal([]byte(ask("/token", "-u", account, "-d", "grant_type=client_credentials")), &granted))
		want := func(output string, args ...string) {
			t.Helper()
			args = append(args, "--oauth2-bearer", granted.Token, "-w", " %{http_code}")
			if got := ask("/lamp", args...); got != output {
				t.Fatalf("got %q, want %q", got, output)
			}
		}
		put := []string{"-X", "PUT", "-H", "Content-Type: text/plain", "-d", "on"}
		want("off 200")
		want(" 204", put...)
		want("on 200")

		for _, method := range []string{"get", "put"} {
			args := []string{"-B", "20", "-m", method, "-e", "direct", "coap://" + lamp.address + "/lamp"}
			output, err := exec.CommandContext(t.Context(), coapClient, args...).CombinedOutput()
			if err != nil || !strings.HasPrefix(string(output), "4.01") {
				t.Fatalf("a direct %s got %q, %v", method, output, err)
			}
		}
		want("on 200")

		_, port, _ := net.SplitHostPort(lamp.address)
		lamp.Kill()
		lamp = startSensor(t, credentials, port)
		want("off 200")
		lamp.Kill()
		startSensor(t, credentials, port)
		want(" 204", put...)
		want("on 200")
	})
}
