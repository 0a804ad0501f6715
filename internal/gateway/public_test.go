package gateway_test

import (
	"context"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/coder/websocket"
	"github.com/plgd-dev/go-coap/v3/message/codes"
	"github.com/plgd-dev/go-coap/v3/udp"

	"github.com/edgeauth/edgeauth/client"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

const trustLoopback = "[http]\ntrusted_proxies = ['127.0.0.1']\n"

func public(path, upstream string, more ...string) string {
	return route(path, "", upstream, append(more, "public = true")...)
}

func (h holder) reload(configuration string) error {
	h.Configure(configuration)
	_, err := h.Admin().Reload(h.T.Context())
	return err
}

func wantHeader(t *testing.T, header http.Header, name, want string) {
	t.Helper()
	if got := strings.Join(header.Values(name), " | "); got != want {
		t.Fatalf("%s is %q, want %q", name, got, want)
	}
}

// greeter accepts a WebSocket, sends the value of one header of the handshake, and stays connected.
func greeter(name string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		conn := kit.Must(websocket.Accept(w, r, &websocket.AcceptOptions{InsecureSkipVerify: true}))
		defer func() { _ = conn.CloseNow() }()
		_ = conn.Write(r.Context(), websocket.MessageText, []byte(r.Header.Get(name)))
		_, _, _ = conn.Read(r.Context())
	}
}

func (h holder) wantGreeting(path string, header http.Header, want string) *websocket.Conn {
	h.T.Helper()
	options := &websocket.DialOptions{HTTPClient: h.Web, HTTPHeader: header}
	conn, _, err := websocket.Dial(h.T.Context(), h.At.Issuer+path, options) //nolint:bodyclose // conn owns it
	if err != nil {
		h.T.Fatal(err)
	}
	h.T.Cleanup(func() { _ = conn.CloseNow() })
	if _, text, err := conn.Read(h.T.Context()); err != nil || string(text) != want {
		h.T.Fatalf("got %q, %v, want %q", text, err, want)
	}
	return conn
}

func TestPublicRouteNeedsNoTokenAndPassesNoIdentity(t *testing.T) {
	up := echo(t).URL
	h := start(t, public("/", up, "methods = ['GET']")+route("/", "read", up, "methods = ['PUT']")+
		route("/admin/", "admin", up))
	h.Send(h.Request("GET", "/a", "")).Want(200, "Edgeauth-Client-Id: \r\n")
	h.Send(h.Request("PUT", "/a", "")).Want(401)
	h.Send(h.Request("GET", "/admin/a", "")).Want(401)
	h.Send(h.Request("GET", "/ADMIN/a", "")).Want(400)
	seen := h.send("GET", "/a?x=1&pop_access_token=forged", "",
		"Edgeauth-Subject", "forged",
		"edgeauth_client_id", "forged",
		"X-HTTP-Method-Override", "forged",
	).Want(200, "GET /a?x=1 HTTP", "Edgeauth-Client-Id: \r\n").Body
	if strings.Contains(seen, "forged") || strings.Contains(seen, "eyJ") {
		t.Errorf("the upstream got %s", seen)
	}
}

func TestPublicRouteOverCoAP(t *testing.T) {
	sensor := coapUpstream(t, coapEcho)
	h := start(t, public("/web", echo(t).URL)+public("/coap", sensor)+route("/closed", "read", sensor))
	conn := kit.Must(udp.Dial(h.At.CoAP))
	defer func() { _ = conn.Close() }()
	for path, want := range map[string]codes.Code{"/coap": codes.Content, "/closed": codes.Unauthorized} {
		if got := kit.Must(conn.Get(t.Context(), path)).Code(); got != want {
			t.Errorf("%s: got %v, want %v", path, got, want)
		}
	}
	h.wantCoAP(client.CoAPRequest{URL: "/web"}, codes.Content, "Edgeauth-Client-Id: \r\n")
	h.Send(h.Request("GET", "/coap", "")).Want(200, "GET /coap")
}

func TestPublicRouteBehindForwardAuth(t *testing.T) {
	h := start(t, trustLoopback+public("/", "")+route("/reboot", "admin", ""))
	h.askForwardAuth(t, "Edgeauth-Subject", "forged").Want(403, "Edgeauth-")
	h.askForwardAuth(t, "X-Forwarded-Uri", "/reboot#/a").Want(403, "fragment")
	wantHeader(t, h.askForwardAuth(t).Want(200).Header, "Edgeauth-Client-Id", "")
	h.askForwardAuth(t, "Authorization", "").Want(200)
}

func TestPublicUploadKeepsItsTimeLimit(t *testing.T) {
	t.Parallel()
	up := upstream(t, func(_ http.ResponseWriter, r *http.Request) { _, _ = io.Copy(io.Discard, r.Body) })
	h := start(t, "[limits]\nhttp_read_time = '1s'\n"+public("/", up.URL, "timeout = '1m'"))
	_, answers := h.sendRaw(t, h.stalledUpload())
	wantClosed(t, answers)
}

func TestReloadEndsTheWebSocketsOfARouteThatIsNoLongerPublic(t *testing.T) {
	t.Parallel()
	up := upstream(t, greeter("Edgeauth-Subject")).URL
	h := start(t, public("/", up, "timeout = '1s'"))
	conn := h.wantGreeting("/ws", http.Header{"Edgeauth-Subject": {"forged"}}, "")
	kit.Check(h.reload(route("/", "read", up)))
	h.Send(h.Request("GET", "/ws", "")).Want(401)
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	if _, _, err := conn.Read(ctx); err == nil || ctx.Err() != nil {
		t.Errorf("the WebSocket is still open: %v", err)
	}
}
