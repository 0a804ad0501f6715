package gateway_test

import (
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"testing"

	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/edgeauth/edgeauth/client"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

// socketUpstream returns the path of a socket on which handler serves.
func socketUpstream(t *testing.T, handler http.Handler) string {
	path := filepath.Join(t.TempDir(), "s")
	server := &httptest.Server{Listener: kit.Must(net.Listen("unix", path)), Config: &http.Server{Handler: handler}}
	server.Start()
	t.Cleanup(server.Close)
	return path
}

func TestSocketAsUpstream(t *testing.T) {
	socket := socketUpstream(t, echo(t).Config.Handler)
	h := start(t, route("/a/", "read", "unix:"+socket, strip, "set_headers.X-Site = 'hall'")+
		route("/ws", "read", "unix://"+socketUpstream(t, greeter("Edgeauth-Client-Id")))+
		route("/prom/", "read", "unix:"+socketUpstream(t, http.HandlerFunc(reflector)), strip)+
		route("/gone", "read", "unix:"+socket+"-gone"))
	want := []string{"GET /b?c HTTP", "Host: localhost\r\n", "Edgeauth-Client-Id: sensor-1", "X-Site: hall"}
	h.send("GET", "/a/b?c", "").Want(200, want...)
	h.wantCoAP(client.CoAPRequest{URL: "/a/b?c"}, codes.Content, want...)
	h.wantGreeting("/ws", h.request("GET", "/ws", "").Header, "sensor-1")
	wantHeader(t, h.send("GET", "/prom/", "", "Want-Location", "http://SELF/a").Header, "Location", "/prom/a")
	h.send("GET", "/gone", "").Want(502)

	kit.Check(h.reload(route("/gone", "read", "unix:"+socket)))
	h.send("GET", "/gone", "").Want(200)
}

func TestAdminSocketIsNoUpstream(t *testing.T) {
	h := start(t, "")
	own := filepath.Join(h.Dir, "admin.sock")
	elsewhere := t.TempDir()
	kit.Check(os.Symlink(own, filepath.Join(elsewhere, "link")))
	for _, path := range []string{own, filepath.Join(elsewhere, "link")} {
		kit.WantError(t, h.reload(route("/", "read", "unix:"+path)), "the node's own admin.sock")
	}
	for _, path := range []string{filepath.Join(h.Dir, "app.sock"), filepath.Join(elsewhere, "admin.sock")} {
		if err := h.reload(route("/", "read", "unix:"+path)); err != nil {
			t.Error(err)
		}
	}
}
