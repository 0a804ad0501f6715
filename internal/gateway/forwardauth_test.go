package gateway_test

import (
	"strings"
	"testing"

	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
)

// askForwardAuth describes a valid request as a proxy would, with these headers added or replaced.
func (h holder) askForwardAuth(t *testing.T, header ...string) *testnode.Response {
	described := []string{"X-Forwarded-Method", "GET", "X-Forwarded-Uri", "/app/a", "X-Forwarded-Proto", "https"}
	question := h.Request("GET", "http://"+h.At.HTTP+"/forward-auth", "")
	question.Header = h.request("GET", "/app/a", "", append(described, header...)...).Header
	node := *h.Node
	node.T = t
	return node.Send(question)
}

func TestForwardAuthJudgesTheClientsHeaders(t *testing.T) {
	h := start(t, "[http]\ntrusted_proxies = ['127.0.0.1']\n"+route("/app/", "read", ""))
	for _, c := range []struct {
		name, value string
		want        int
		hint        string
	}{
		{"Edgeauth-Client-Id", "admin", 403, "Edgeauth-"},
		{"EDGEAUTH-ACTOR", "", 403, "Edgeauth-"},
		{"edgeauth_client_id", "admin", 403, "Edgeauth-"},
		{"Edgeauth.Subject", "admin", 403, "Edgeauth-"},
		{"Edgeauth~Subject", "admin", 403, "Edgeauth-"},
		{"Edgeauth-Novel", "admin", 403, "Edgeauth-"},
		{"Edgeauthor", "ada", 200, ""},
		{"X-HTTP-Method", "DELETE", 403, "overrides"},
		{"X-HTTP-Method-Override", "DELETE", 403, "overrides"},
		{"x_http_method_override", "DELETE", 403, "overrides"},
		{"X-Method-Override", "DELETE", 403, "overrides"},
		{"X.Method.Override", "DELETE", 403, "overrides"},
		{"X-Rewrite-URL", "/admin/a", 403, "overrides"},
		{"X_REWRITE_URL", "/app/a", 403, "overrides"},
		{"X-Original-URL", "/admin/a", 403, "must agree"},
		{"X_Original_URL", "/admin/a", 403, "must agree"},
		{"X-Original-URL", "", 403, "must agree"},
		{"X-Original-URL", "/app/a?b", 403, "must agree"},
		{"X-Original-URL", "/admin/app/a", 403, "must agree"},
		{"X-Original-URL", "/admin/://app.example/app/a", 403, "must agree"},
		{"X-Original-URL", "https://app.example/admin/app/a", 403, "must agree"},
		{"X-Original-URL", "https://app.example?/app/a", 403, "must agree"},
		{"X-Original-URL", "https:///app/a", 403, "must agree"},
		{"X-Original-URL", "/app/a", 200, ""},
		{"X-Original-URL", "https://app.example:8443/app/a", 200, ""},
		{"X_Original_URI", "/admin/a", 403, "must agree"},
		{"X_Original_URI", "/app/a", 200, ""},
		{"X_Original_Method", "DELETE", 403, "must agree"},
		{"X_Original_Method", "GET", 200, ""},
		{"Upgrade", "h2c", 403, "WebSocket"},
		{"Upgrade", "websocket, h2c", 403, "WebSocket"},
		{"Upgrade", "websocket", 200, ""},
		{"X-Forwarded-Proto", "ws", 401, "TLS"},
		{"X-Forwarded-Proto", "https, http", 401, "TLS"},
		{"X-Forwarded-Proto", "wss", 200, ""},
		{"X-Forwarded-Proto", "HTTPS", 200, ""},
	} {
		t.Run(c.name+" "+c.value, func(t *testing.T) {
			h.askForwardAuth(t, c.name, c.value).Want(c.want, c.hint)
		})
	}
	// The proxy's own X-Original-URL does not excuse a second one from the client.
	h.askForwardAuth(t, "X-Original-URL", "/app/a", "x-original-url", "/admin/a").Want(403, "must agree")
	h.askForwardAuth(t).Want(200)
}

func TestNoSpellingOfAnIdentityHeaderReachesTheUpstream(t *testing.T) {
	h := start(t, route("/", "read", echo(t).URL))
	seen := h.send("GET", "/a", "", "Edgeauth~Subject", "forged", "X+Forwarded+For", "forged").Want(200).Body
	if strings.Contains(seen, "forged") {
		t.Errorf("the upstream got %s", seen)
	}
}
