package gateway_test

import (
	"bufio"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/coder/websocket"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/client"
	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/gateway"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
)

// echo is an upstream that answers with the request as it came.
func echo(t *testing.T) *httptest.Server {
	return upstream(t, func(w http.ResponseWriter, r *http.Request) {
		_, _ = w.Write(kit.Must(httputil.DumpRequest(r, true)))
	})
}

func upstream(t *testing.T, handler http.HandlerFunc) *httptest.Server {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return server
}

func route(path, scope, upstream string, more ...string) string {
	const format = "[[route]]\npath = %q\nscope = %q\nupstream = %q\n%s\n"
	return fmt.Sprintf(format, path, scope, upstream, strings.Join(more, "\n"))
}

// A holder has a token with the scope read.
type holder struct {
	*testnode.Node
	client *client.Client
	token  *client.Token
}

func start(t *testing.T, configuration string) holder {
	return hold(t, testnode.Start(t, configuration))
}

func hold(t *testing.T, n *testnode.Node) holder {
	c := n.Client(n.Register(edgeauth.Client{}))
	return holder{n, c, kit.Must(c.HTTPToken(t.Context()))}
}

// request puts target on the wire as it stands.
func (h holder) request(method, target, body string, header ...string) *http.Request {
	request := h.DPoP(h.Request(method, target, body), h.token.Key, string(h.token.Value))
	request.URL.Opaque, _, _ = strings.Cut(target, "?")
	for pair := range slices.Chunk(header, 2) {
		request.Header[pair[0]] = []string{pair[1]}
	}
	return request
}

func (h holder) send(method, target, body string, header ...string) *testnode.Response {
	h.T.Helper()
	return h.Send(h.request(method, target, body, header...))
}

func TestOnlyListedPathsMethodsAndScopesPass(t *testing.T) {
	up := echo(t).URL
	h := start(t, route("/open/", "read", up, `methods = ["GET"]`)+
		route("/open/", "write", up, `methods = ["PUT"]`)+
		route("/exact", "read", up)+
		route("/signed", "read", up, `proofs = ["pop"]`)+
		route("/short/", "read", up+"/base", "strip_path = true")+
		route("/one", "read", up+"/state", "strip_path = true"))
	h.send("GET", "/one", "").Want(200, "GET /state HTTP")
	h.send("GET", "/open/a%20b?x=1&y=%2F", "").Want(200, "GET /open/a%20b?x=1&y=%2F HTTP")
	h.send("HEAD", "/open/a", "").Want(200)
	h.send("POST", "/exact", "body").Want(200, "POST /exact HTTP", "\r\n\r\nbody")
	h.send("GET", "/short/a/b", "").Want(200, "GET /base/a/b HTTP")

	h.send("PUT", "/open/a", "").Want(403, "insufficient_scope")
	h.send("GET", "/exact/more", "").Want(404)
	h.send("GET", "/opener", "").Want(404)
	h.send("GET", "/signed", "").Want(401)
	h.Send(h.Request("GET", "/open/a", "")).Want(401)
	if allowed := h.send("DELETE", "/open/a", "").Want(405).Header.Get("Allow"); allowed != "GET, PUT" {
		t.Errorf("got %q", allowed)
	}
}

func TestNoSpellingReachesAnotherRoute(t *testing.T) {
	var reached atomic.Int32
	up := upstream(t, func(http.ResponseWriter, *http.Request) { reached.Add(1) }).URL
	h := start(t, route("/", "read", up)+route("/admin/", "admin", up)+route("/reboot", "admin", up))
	for _, path := range []string{
		"/admin", "/admin/x", "/%61dmin/x", "/open/../admin/x", "/open/%2e%2e/admin/x",
		"/open/%252e%252e/admin/x", "/open/..;/admin/x", "/./admin/x",
		"/open/..%2fadmin/x", "/admin%2fx", "/admin%252fx", "/admin%5cx", "/x//../admin/x",
		"/ADMIN/x", "/admin;a=b/x", "/admin./x", "/admin%20/x", "/admin%00/x",
		"/%2561dmin/x", "/%c0%ae%c0%ae/admin/x", "/reboot/", "/reboot%3f", "/reboot%23", "/Reboot",
	} {
		status := h.send("GET", path, "").Status
		isRefused := status == 400 || status == 401 || status == 403
		if !isRefused || reached.Load() != 0 {
			t.Fatalf("%s: status %d, and the upstream was reached %d times", path, status, reached.Load())
		}
	}
	for _, path := range []string{"/", "/administration", "/a.b/.hidden", "/caf%C3%A9/", "/100%25"} {
		h.send("GET", path, "").Want(200)
	}
}

func TestUpstreamGetsIdentityAndNoCredentials(t *testing.T) {
	h := start(t, route("/", "read", echo(t).URL))
	seen := h.send("GET", "/a", "",
		"Edgeauth-Subject", "forged",
		"edgeauth_client_id", "forged",
		"Edgeauth-Other", "forged",
		"X-Forwarded-For", "forged",
		"Forwarded", "forged",
		"X-Original-URL", "forged",
		"X-HTTP-Method-Override", "forged",
		"Client-Cert", "forged",
		"Connection", "Edgeauth-Scope",
		"Accept", "kept",
	).Want(200,
		"Edgeauth-Client-Id: sensor-1\r\n",
		"Edgeauth-Subject: sensor-1\r\n",
		"Edgeauth-Scope: read\r\n",
		"Edgeauth-Proof: dpop\r\n",
		"X-Forwarded-For: 127.0.0.1\r\n",
		"Accept: kept",
	).Body
	if strings.Contains(seen, "forged") || strings.Contains(seen, "eyJ") {
		t.Errorf("the upstream got %s", seen)
	}

	config := h.Register(edgeauth.Client{ID: "100%"})
	config.Proof, config.Carrier = core.PoP, client.InQuery
	response := h.SendThrough(h.Client(config).HTTP(), h.Request("GET", "/a?x=1", ""))
	seen = response.Want(200, "GET /a?x=1 HTTP", "Edgeauth-Client-Id: 100%25\r\n").Body
	if strings.Contains(seen, "eyJ") {
		t.Errorf("the upstream got %s", seen)
	}
}

func TestStreamFlowsAndEndsWithItsToken(t *testing.T) {
	t.Parallel()
	up := upstream(t, func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.WriteString(w, "first\n")
		kit.Check(http.NewResponseController(w).Flush())
		<-r.Context().Done()
	})
	h := start(t, "[limits]\nstream_check = '1s'\n"+route("/", "read", up.URL))
	response := kit.Must(h.Web.Do(h.request("GET", "/events", ""))) //nolint:bodyclose // it is, below
	defer func() { _ = response.Body.Close() }()
	lines := bufio.NewReader(response.Body)
	if line := kit.Must(lines.ReadString('\n')); line != "first\n" {
		t.Fatalf("got %q", line)
	}
	kit.Check(h.client.Revoke(t.Context(), h.token))
	if line, err := lines.ReadString('\n'); err == nil {
		t.Errorf("got %q", line)
	}
}

func TestWebSocketPassesAndEndsWithItsToken(t *testing.T) {
	t.Parallel()
	up := upstream(t, func(w http.ResponseWriter, r *http.Request) {
		conn := kit.Must(websocket.Accept(w, r, nil))
		defer func() { _ = conn.CloseNow() }()
		for kind, text, err := conn.Read(r.Context()); err == nil; kind, text, err = conn.Read(r.Context()) {
			_ = conn.Write(r.Context(), kind, append(text, r.Header.Get("Edgeauth-Client-Id")...))
		}
	})
	h := start(t, "[limits]\nstream_check = '1s'\n"+route("/", "read", up.URL))
	options := &websocket.DialOptions{HTTPClient: h.Web, HTTPHeader: h.request("GET", "/ws", "").Header}
	conn, _, err := websocket.Dial(t.Context(), h.At.Issuer+"/ws", options) //nolint:bodyclose // the connection owns it
	kit.Check(err)
	defer func() { _ = conn.CloseNow() }()
	kit.Check(conn.Write(t.Context(), websocket.MessageText, []byte("hello ")))
	if _, text, err := conn.Read(t.Context()); string(text) != "hello sensor-1" {
		t.Fatalf("got %q, %v", text, err)
	}
	h.Clock.Advance(time.Hour)
	if _, text, err := conn.Read(t.Context()); err == nil {
		t.Errorf("got %q", text)
	}
}

func TestUpstreamOverTLSMustBeTrusted(t *testing.T) {
	up := httptest.NewUnstartedServer(http.NotFoundHandler())
	up.Config.ErrorLog = log.New(io.Discard, "", 0)
	up.StartTLS()
	defer up.Close()
	caFile := fmt.Sprintf("ca_file = %q", kit.CertificateFile(t, up.Certificate()))
	h := start(t, route("/known", "read", up.URL, caFile)+route("/unknown", "read", up.URL))
	h.send("GET", "/known", "").Want(404, "page not found")
	h.send("GET", "/unknown", "").Want(502)
}

func TestForwardAuthAnswersListedProxiesAlone(t *testing.T) {
	routes := route("/app/", "read", "") + route("/admin/", "admin", "")
	ask := func(h holder, method, target string, header ...string) *testnode.Response {
		question := h.Request("GET", "http://"+h.At.HTTP+"/forward-auth", "")
		described := []string{"X-Forwarded-Method", method, "X-Forwarded-Uri", target, "X-Forwarded-Proto", "https"}
		question.Header = h.request(method, target, "", append(described, header...)...).Header
		return h.Send(question)
	}
	h := start(t, "[http]\ntrusted_proxies = ['127.0.0.1']\n"+routes)
	if id := ask(h, "PUT", "/app/a?b").Want(200).Header.Get("Edgeauth-Client-Id"); id != "sensor-1" {
		t.Errorf("got %q", id)
	}
	ask(h, "GET", "/admin/a").Want(403)
	ask(h, "GET", "/unlisted").Want(403)
	ask(h, "GET", "/app/../admin/a").Want(403)
	ask(h, "GET", "/app/a", "X-Forwarded-Uri", "/app/b").Want(401)
	ask(h, "GET", "/app/a", "X-Forwarded-Method", "PUT").Want(401)
	ask(h, "GET", "/app/a", "X-Original-Uri", "/admin/a").Want(403, "must send one")
	h.send("GET", "/app/a", "").Want(404)
	ask(start(t, routes), "GET", "/app/a").Want(403, "trusted_proxies")
}

func TestRoutesThatWouldMisleadAreRefused(t *testing.T) {
	for want, routes := range map[string][]gateway.Route{
		"no wildcard":          {{Path: "/a/*"}},
		"start with a slash":   {{Path: "a"}},
		"dot segment":          {{Path: "/a/../b"}},
		"is not a method":      {{Path: "/a", Methods: []string{"GTE"}}},
		"beyond 65535":         {{Path: "/a", Upstream: "http://127.0.0.1:90000"}},
		"must not be negative": {{Path: "/a", Timeout: -1}},
		"upstream must be":     {{Path: "/a", Upstream: "127.0.0.1:9000"}},
		"same path and method": {{Path: "/a"}, {Path: "/a", Methods: []string{"GET"}}},
		"only in letter case":  {{Path: "/a"}, {Path: "/A"}},
	} {
		t.Run(want, func(t *testing.T) { kit.WantError(t, gateway.Check(routes), want) })
	}
}
