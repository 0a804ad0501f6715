package interop_test

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"

	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
)

func (s *server) addUser(name string) {
	s.t.Helper()
	kit.Run(s.t, testnode.Password+"\n", nil, binary(), "--dir", s.dir, "user", "add", name, "--password-stdin")
}

func (s *server) enrol(line string) string {
	s.t.Helper()
	var token edgeauth.InitialAccessToken
	kit.Check(json.Unmarshal(s.admin("enrol "+line), &token))
	return token.Token
}

func TestPagesInChromium(t *testing.T) {
	node, chromium := needNode(t), kit.Program(t, "chromium", "Debian's chromium")
	s := serve(t, "")
	s.addUser("ada")
	s.admin("resource add lamp")
	run(t, nil, binary(), "--dir", s.dir, "client", "add", "field-app", "--name", "Field app", "--auth", "none",
		"--allow", "edge=read,write", "--allow", "lamp=dim",
		"--grant", "authorization_code,device_code,refresh_token", "--redirect-uri", "http://127.0.0.1/cb")
	s.script(node, "browser.mjs", chromium, s.enrol("--allow edge=read"))
}

func TestGrantsWithOAuth4WebAPI(t *testing.T) {
	node := needNode(t)
	for _, nonces := range []bool{false, true} {
		s := serve(t, fmt.Sprintf("[dpop]\nrequire_nonce = %t", nonces))
		s.addUser("ada")
		var api edgeauth.ResourceCredentials
		kit.Check(json.Unmarshal(s.admin("resource add api"), &api))
		s.script(node, "grants.mjs", s.enrol("--allow edge=read --allow api=read --uses 4"), api.ClientSecret)
	}
}

// x/oauth2 knows no DPoP, so it gets a token that is bound to its TLS certificate.
func TestCodeAndRefreshWithXOAuth2(t *testing.T) {
	n := testnode.Start(t, "")
	n.AddUser("ada")
	ctx := context.WithValue(t.Context(), oauth2.HTTPClient, n.As(kit.Named(nil, "app")))
	for _, registration := range []edgeauth.Client{{ID: "web+app"}, {ID: "native", Auth: core.Public}} {
		app, verifier := n.App(registration), oauth2.GenerateVerifier()
		config := oauth2.Config{
			ClientID:     app.ClientID,
			ClientSecret: app.ClientSecret,
			RedirectURL:  testnode.Callback,
			Scopes:       []string{"read", "offline_access"},
			Endpoint:     oauth2.Endpoint{AuthURL: n.At.Issuer + "/authorize", TokenURL: n.At.Issuer + "/token"},
		}
		request := kit.Must(url.Parse(config.AuthCodeURL("xyz", oauth2.S256ChallengeOption(verifier))))
		code := n.Consent("ada", request.Query()).Get("code")
		_, err := config.Exchange(ctx, code, oauth2.VerifierOption(testnode.Verifier)) // which it sends twice
		kit.WantError(t, err, "invalid_grant")
		first := kit.Must(config.Exchange(ctx, code, oauth2.VerifierOption(verifier)))
		second := kit.Must(config.TokenSource(ctx, &oauth2.Token{RefreshToken: first.RefreshToken}).Token())
		if second.RefreshToken == first.RefreshToken || second.AccessToken == first.AccessToken {
			t.Error("the refresh gave nothing new")
		}
		for _, token := range []*oauth2.Token{first, second} {
			response := n.SendThrough(config.Client(ctx, token), n.Request("GET", "/whoami", ""))
			response.Want(200, `"scope":"read"`, `"proof":"mtls"`)
		}
	}
}

func TestCommandsOfTheGrantsPage(t *testing.T) {
	for _, program := range []string{"curl", "jq", "openssl", "xmlsec1"} {
		kit.Program(t, program, "Debian's "+program)
	}
	s := serve(t, "")
	commands := strings.ReplaceAll(fenced("docs/grants.md", "sh"), "https://localhost:8443", s.Issuer)
	script := "set -eo pipefail; shopt -s inherit_errexit; cd " + t.TempDir() + "\n" + commands
	output := string(run(t, []string{"EDGEAUTH_DIR=" + s.dir, pathWithBinary()}, "bash", "-c", script))
	for text, want := range map[string]int{
		`"access_token"`:            10,
		`"proof":"registered"`:      1,
		`"registration_client_uri"`: 2,
		`"error"`:                   0,
	} {
		if got := strings.Count(output, text); got != want {
			t.Errorf("%s came %d times, want %d, in %s", text, got, want, output)
		}
	}
}

// Prometheus gets its tokens with this package.
func TestBearerRouteWithXOAuth2(t *testing.T) {
	upstream := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	defer upstream.Close()
	const route = "[[route]]\npath = '/metrics'\nbearer_clients = ['scraper']\nupstream = %q"
	n := testnode.Start(t, fmt.Sprintf(route, upstream.URL))
	scraper := n.Register(edgeauth.Client{ID: "scraper", AllowBearer: true})
	config := clientcredentials.Config{
		ClientID:       scraper.ClientID,
		ClientSecret:   scraper.ClientSecret,
		TokenURL:       n.At.Issuer + "/token",
		EndpointParams: url.Values{"resource": {n.At.Issuer + "/metrics"}},
	}
	web := config.Client(context.WithValue(t.Context(), oauth2.HTTPClient, n.Web))
	n.SendThrough(web, n.Request("GET", "/metrics", "")).Want(200)
	n.SendThrough(web, n.Request("GET", "/whoami", "")).Want(401)
}
