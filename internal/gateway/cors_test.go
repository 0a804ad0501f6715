package gateway_test

import (
	"net/http"
	"strings"
	"testing"

	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
)

const (
	app         = "https://app.example"
	forApp      = "cors_origins = ['https://app.example']"
	allowOrigin = "Access-Control-Allow-Origin"
)

func (h holder) preflight(origin, method, path string) *testnode.Response {
	h.T.Helper()
	request := h.Request("OPTIONS", path, "")
	request.Header.Set("Origin", origin)
	request.Header.Set("Access-Control-Request-Method", method)
	request.Header.Set("Access-Control-Request-Headers", "authorization,dpop,x-own")
	return h.Send(request)
}

func TestPreflightIsAnsweredByTheRouteOfItsMethod(t *testing.T) {
	up := echo(t).URL
	h := start(t, trustLoopback+route("/app/", "read", up, forApp, "methods = ['PUT']")+
		route("/app/", "read", up, "methods = ['DELETE']")+route("/all", "read", up, "cors_origins = ['*']")+
		route("/closed", "read", up)+public("/own", up))
	for _, origin := range []string{"https://app.example.org", "http://app.example", "null", ""} {
		wantHeader(t, h.preflight(origin, "PUT", "/app/a").Want(403).Header, allowOrigin, "")
	}
	wantHeader(t, h.preflight(app, "DELETE", "/app/a").Want(405).Header, allowOrigin, "")
	wantHeader(t, h.preflight(app, "PUT", "/closed").Want(401).Header, allowOrigin, "")
	h.preflight(app, "PUT", "/own").Want(200, "OPTIONS /own")
	h.send("OPTIONS", "/all", "").Want(200, "OPTIONS /all")
	h.send("GET", "/all", "", "Access-Control-Request-Method", "GET").Want(200, "GET /all")
	h.askForwardAuth(t, "X-Forwarded-Method", "OPTIONS", "X-Forwarded-Uri", "/all", "Authorization", "",
		"Origin", app, "Access-Control-Request-Method", "PUT").Want(401)
	wantHeader(t, h.preflight(app, "PUT", "/all").Want(204).Header, allowOrigin, "*")

	header := h.preflight(app, "PUT", "/app/a").Want(204).Header
	wantHeader(t, header, allowOrigin, app)
	wantHeader(t, header, "Access-Control-Allow-Methods", "PUT")
	wantHeader(t, header, "Access-Control-Allow-Headers", "authorization,dpop,x-own")
	wantHeader(t, header, "Access-Control-Allow-Credentials", "")

	kit.Check(h.reload(route("/app/", "read", up, "cors_origins = ['https://other.example']")))
	h.preflight(app, "PUT", "/app/a").Want(403)
}

func TestListedOriginReadsEveryAnswer(t *testing.T) {
	up := upstream(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/early" {
			w.WriteHeader(http.StatusEarlyHints)
		}
		w.Header().Set(allowOrigin, "*")
		w.Header().Set("Access-Control-Allow-Credentials", "true")
		w.Header().Set("Access-Control-Expose-Headers", "ETag")
	}).URL
	dead := echo(t)
	h := start(t, route("/", "read", up, forApp)+route("/admin", "admin", up, forApp)+route("/own", "read", up)+
		route("/dead", "read", dead.URL, forApp)+route("/coap", "read", coapUpstream(t, coapEcho), forApp)+
		route("/ws", "read", upstream(t, greeter("Origin")).URL, forApp))
	dead.Close()
	for path, status := range map[string]int{"/a": 200, "/early": 200, "/admin": 403, "/dead": 502, "/coap": 200} {
		t.Run(path, func(t *testing.T) {
			header := h.send("GET", path, "", "Origin", app).Want(status).Header
			wantHeader(t, header, allowOrigin, app)
			wantHeader(t, header, "Vary", "Origin")
			wantHeader(t, header, "Access-Control-Allow-Credentials", "")
			wantHeader(t, h.send("GET", path, "", "Origin", "https://other.example").Header, allowOrigin, "")
		})
	}
	const exposed = "DPoP-Nonce, WWW-Authenticate"
	challenge := h.send("GET", "/a", "", "Origin", app, "Authorization", "").Want(401)
	wantHeader(t, challenge.Header, "Access-Control-Expose-Headers", exposed)
	wantHeader(t, h.send("GET", "/a", "", "Origin", app).Header, "Access-Control-Expose-Headers", exposed+" | ETag")
	wantHeader(t, h.send("GET", "/own", "", "Origin", app).Header, allowOrigin, "*")
	h.wantGreeting("/ws", h.request("GET", "/ws", "", "Origin", app).Header, app)
}

func TestAnyPageReadsTheDiscoveryDocuments(t *testing.T) {
	h := start(t, "")
	for _, path := range []string{
		"/.well-known/oauth-authorization-server", "/.well-known/oauth-protected-resource", "/jwks",
	} {
		t.Run(path, func(t *testing.T) {
			wantHeader(t, h.Send(h.Request("GET", path, "")).Want(200).Header, allowOrigin, "*")
			allowed := h.preflight(app, "GET", path).Want(204).Header.Get("Access-Control-Allow-Headers")
			if !strings.HasSuffix(allowed, ", *") {
				t.Errorf("got %q", allowed)
			}
		})
	}
	wantHeader(t, h.send("GET", "/whoami", "", "Origin", app).Want(200).Header, allowOrigin, "")
}
