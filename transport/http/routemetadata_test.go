package http_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
)

const wellKnown = "/.well-known/oauth-protected-resource"

// startWithRoutes starts a node with several public URLs, and routes of each kind.
func startWithRoutes(t *testing.T, more string) *testnode.Node {
	upstream := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	t.Cleanup(upstream.Close)
	return testnode.Start(t, fmt.Sprintf(`
http.public_urls = ["https://app.example", "https://shared.example/gw"]
http.trusted_proxies = ["127.0.0.1"]
[[route]]
path = "/api/"
upstream = %q
[[route]]
path = "/open"
public = true
upstream = %[1]q
[[route]]
path = "/app"
host = "app.example"
upstream = %[1]q
[[route]]
path = "/hook"
methods = ["POST"]
upstream = %[1]q
`, upstream.URL)+more)
}

func getAt(n *testnode.Node, host, path string) *testnode.Response {
	request := n.Request("GET", path, "")
	request.Header.Set("X-Forwarded-Host", host)
	return n.Send(request)
}

func metadataLink(refusal *testnode.Response) string {
	return refusal.Want(401).Challenges()[0].Parameters["resource_metadata"]
}

func TestURLOfARouteIsAResource(t *testing.T) {
	n := startWithRoutes(t, "")
	lamp := edgeauth.Resource{Audience: "lamp", URI: n.At.Issuer + "/api/lamp"}
	kit.Must(n.Admin().AddResource(t.Context(), lamp))
	app, key := n.Register(edgeauth.Client{}), kit.Key("", core.ES256)
	ask := func(resource string) *testnode.Response {
		return n.Post("/token", app, kit.With(nil, "grant_type", "client_credentials", "resource", resource), key)
	}
	for _, resource := range []string{
		n.At.Issuer + "/other", n.At.Issuer + "/api/../other", n.At.Issuer + "/apix", lamp.URI,
		"http://app.example/api/", "https://app.example:444/api/", "https://app.example.net/api/",
		"https://a@app.example/api/", "https://shared.example/api/", "https://shared.example/gwx/api/",
	} {
		ask(resource).Refuses(core.InvalidTarget, "not registered")
	}
	for _, resource := range []string{
		n.At.Issuer + "/api", n.At.Issuer + "/api/a?b=c", n.At.Issuer + "/hook",
		"https://APP.example:443/api/", "https://shared.example/gw/api/",
	} {
		token := ask(resource).Want(200).Member("access_token")
		n.Send(n.DPoP(n.Request("GET", "/api/a", ""), key, token)).Want(200)
	}

	n.Configure("")
	kit.Must(n.Admin().Reload(t.Context()))
	ask(n.At.Issuer+"/api").Refuses(core.InvalidTarget, "not registered")
}

func TestMetadataOfARouteNamesItsURL(t *testing.T) {
	n := startWithRoutes(t, "")
	for _, c := range []struct{ host, path, want string }{
		{"", "", n.At.Issuer},
		{"", "/api", n.At.Issuer + "/api"},
		{"", "/api/a%20b?c=d", n.At.Issuer + "/api/a%20b?c=d"},
		{"", "/hook", n.At.Issuer + "/hook"},
		{"forged.example", "/api/", n.At.Issuer + "/api/"},
		{"app.example", "/api/", "https://app.example/api/"},
		{"app.example", "/app", "https://app.example/app"},
		{"shared.example", "/gw/api/", "https://shared.example/gw/api/"},
	} {
		if got := getAt(n, c.host, wellKnown+c.path).Want(200).Member("resource"); got != c.want {
			t.Errorf("%s%s: got %s, want %s", c.host, c.path, got, c.want)
		}
	}
	getAt(n, "", wellKnown+"/other").Want(404)
	getAt(n, "", wellKnown+"/open").Want(404)
	getAt(n, "", wellKnown+"/app").Want(404)
	getAt(n, "", wellKnown+"api").Want(404)
	n.Send(n.Request("POST", wellKnown+"/api", "")).Want(405)
}

func TestChallengeLinksToMetadataThatTheClientCanUse(t *testing.T) {
	n := startWithRoutes(t, "")
	ofServer := n.At.Issuer + wellKnown
	for _, c := range []struct{ host, path, want string }{
		{"", "/api/a?b=c", ofServer + "/api/a?b=c"},
		{"", "/api/a?pop_access_token=secret", ofServer + "/api/a"},
		{"app.example", "/api/a", "https://app.example" + wellKnown + "/api/a"},
		{"shared.example", "/api/a", ofServer},
		{"", "/api/" + strings.Repeat("a", 512), ofServer},
		{"", "/whoami", ofServer},
	} {
		if got := metadataLink(getAt(n, c.host, c.path)); got != c.want {
			t.Errorf("%s%s: got %s, want %s", c.host, c.path, got, c.want)
		}
	}

	asked := n.Request("GET", "/forward-auth", "")
	asked.Header.Set("X-Forwarded-Method", "GET")
	asked.Header.Set("X-Forwarded-Host", "app.example")
	asked.Header.Set("X-Forwarded-Uri", "/api/a")
	if got := metadataLink(n.Send(asked)); got != ofServer {
		t.Errorf("behind forward-auth, got %s", got)
	}

	other := testnode.Start(t, "")
	const trusted = "[[resource.issuer]]\nurl = %q\nca_file = %q\naudience = 'gw'"
	n = startWithRoutes(t, fmt.Sprintf(trusted, other.At.Issuer, other.Dir+"/ca.pem"))
	if got := metadataLink(getAt(n, "", "/api/a")); got != n.At.Issuer+wellKnown {
		t.Errorf("with another issuer, got %s", got)
	}
}
