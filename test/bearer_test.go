package test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/client"
	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
)

// bearerRoutes returns settings in which /metrics takes the bearer tokens of scraper, and /jobs those of cron.
func bearerRoutes(t *testing.T) string {
	upstream := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, _ = fmt.Fprintf(w, "proof=%s;token=%s;", r.Header.Get("Edgeauth-Proof"), r.Header.Get("Authorization"))
	}))
	t.Cleanup(upstream.Close)
	return fmt.Sprintf(`
http.trusted_proxies = ["127.0.0.1"]
[[route]]
path = "/metrics"
scope = "read"
bearer_clients = ["scraper"]
upstream = %q
[[route]]
path = "/jobs"
bearer_clients = ["cron"]
upstream = %[1]q
[[route]]
path = "/other"
upstream = %[1]q
`, upstream.URL)
}

func bearerTokenOf(n *testnode.Node, as client.Config, changes ...string) string {
	n.T.Helper()
	issued := n.Post("/token", as, kit.With(forItself, changes...), nil)
	return issued.Want(200, `"token_type":"Bearer"`).Member("access_token")
}

func getWithBearer(n *testnode.Node, path, token string) *testnode.Response {
	n.T.Helper()
	return n.Send(testnode.Bearer(n.Request("GET", path, ""), token))
}

func forwardAuthWithBearer(n *testnode.Node, path, token string) *testnode.Response {
	request := testnode.Bearer(n.Request("GET", "/forward-auth", ""), token)
	request.Header.Set("X-Forwarded-Method", "GET")
	request.Header.Set("X-Forwarded-Proto", "https")
	request.Header.Set("X-Forwarded-Uri", path)
	return n.Send(request)
}

func TestBearerTokenOpensOnlyTheRoutesThatNameItsClient(t *testing.T) {
	for _, format := range allFormats {
		t.Run(string(format), func(t *testing.T) {
			n := testnode.Open(t, bearerRoutes(t))
			kit.Check(n.Start(edgeauth.Handlers{HTTP: n.Require("read")(http.NotFoundHandler())}))
			scraper := n.Register(edgeauth.Client{
				ID:          "scraper",
				Allow:       testnode.Allow("edge=read,write"),
				Grants:      []core.GrantType{core.ClientCredentials, core.TokenExchange},
				Format:      format,
				AllowBearer: true,
			})
			token := bearerTokenOf(n, scraper)
			for range 3 { // the last round finds the token in the cache
				getWithBearer(n, "/metrics", token).Want(200, "proof=bearer;token=;")
				for _, path := range []string{"/jobs", "/other", "/whoami", "/embedded"} {
					getWithBearer(n, path, token).Want(401, "no bearer token from this client")
				}
			}
			forwardAuthWithBearer(n, "/jobs", token).Want(401)
			forwardAuthWithBearer(n, "/other", token).Want(401)
			forwardAuthWithBearer(n, "/metrics", token).Want(200)
			getWithBearer(n, "/metrics", bearerTokenOf(n, scraper, "scope", "write")).Want(403)

			key := kit.Key("", core.ES256)
			n.Send(n.DPoP(n.Request("GET", "/other", ""), key, token)).Want(401, "no cnf")
			exchange := kit.With(nil, "grant_type", string(core.TokenExchange),
				"subject_token", token, "subject_token_type", "urn:ietf:params:oauth:token-type:access_token")
			n.Post("/token", scraper, exchange, key).Refuses(core.InvalidRequest, "cannot be exchanged")

			bound := n.Post("/token", scraper, forItself, key).Want(200).Member("access_token")
			getWithBearer(n, "/metrics", bound).Want(401, "does not prove possession")
			n.Send(n.DPoP(n.Request("GET", "/metrics", ""), key, bound)).Want(200, "proof=dpop")
			n.Post("/token", scraper, kit.With(exchange, "subject_token", bound), key).Want(200)

			n.Restart()
			getWithBearer(n, "/metrics", token).Want(200)
			kit.Check(n.Admin().RemoveClient(t.Context(), "scraper"))
			getWithBearer(n, "/metrics", token).Want(401)
		})
	}
}

func TestBearerTokenNeedsTheOptInOfBothSides(t *testing.T) {
	routes := bearerRoutes(t)
	n := testnode.Start(t, routes)
	kit.Must(n.Admin().AddResource(t.Context(), edgeauth.Resource{Audience: "lamp"}))
	cron := n.Register(edgeauth.Client{ID: "cron"})
	n.Post("/token", cron, kit.With(forItself, "token_type", "Bearer"), nil).Refuses(core.InvalidTokenType, "pop")

	wanted := edgeauth.Client{ID: "scraper", Allow: testnode.Allow("edge=read", "lamp=dim"), AllowBearer: true}
	for hint, change := range map[string]func(*edgeauth.Client){
		"must use DPoP":       func(c *edgeauth.Client) { c.RequireDPoP = true },
		"or a confirmation":   func(c *edgeauth.Client) { c.Confirmation = core.ByKey },
		"allow that audience": func(c *edgeauth.Client) { c.Allow = c.Allow[1:] },
	} {
		changed := wanted
		change(&changed)
		_, err := n.Admin().AddClient(t.Context(), changed)
		kit.WantError(t, err, hint)
	}
	scraper := n.Register(wanted)
	n.Post("/token", scraper, kit.With(forItself, "audience", "lamp"), nil).Want(200, `"token_type":"pop"`)
	token := bearerTokenOf(n, scraper, "audience", "edge")
	getWithBearer(n, "/metrics", token).Want(200)

	const metadata = "/.well-known/oauth-protected-resource"
	for path, methods := range map[string]string{"": "[]", "/other": "[]", "/metrics": `["header"]`} {
		n.Send(n.Request("GET", metadata+path, "")).Want(200, `"bearer_methods_supported":`+methods)
	}

	n.Configure(strings.Replace(routes, `bearer_clients = ["scraper"]`, "", 1))
	kit.Must(n.Admin().Reload(t.Context()))
	getWithBearer(n, "/metrics", token).Want(401, "no bearer token from this client")
}
