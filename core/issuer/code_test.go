package issuer_test

import (
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/client"
	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
)

func TestAuthorizationRequestRefusesEachFault(t *testing.T) {
	n := site(t, "")
	app, b := n.App(edgeauth.Client{}), n.Browser()
	two := n.App(edgeauth.Client{ID: "two", RedirectURIs: []string{testnode.Callback, testnode.Callback + "2"}})
	sensor := n.Register(edgeauth.Client{RedirectURIs: []string{testnode.Callback}})
	strict := n.App(edgeauth.Client{ID: "strict", RequirePushed: true})
	signing := n.App(edgeauth.Client{ID: "signing", RequireSigned: true})
	for hint, request := range map[string]url.Values{
		"is not registered.":  testnode.Ask(app, "client_id", "nobody"),
		"has no redirect URI": testnode.Ask(n.Register(edgeauth.Client{ID: "plain"})),
		"client has several":  testnode.Ask(two, "redirect_uri", ""),
		"state has more than": testnode.Ask(app, "state", strings.Repeat("s", 2049)),
		"is repeated":         {"client_id": {"app", "two"}},
		"both request and":    testnode.Ask(app, "request", "a", "request_uri", "b"),
	} {
		page := b.Visit("/authorize", request)
		if page.Status != 400 || !strings.Contains(strings.ToLower(page.Body), strings.ToLower(hint)) {
			t.Errorf("%s: got %d %s", hint, page.Status, page.Body)
		}
	}
	for _, uri := range []string{
		"/cb/", "/cb?x=1", "/cb#x", "/CB", "/cb/../cb", ":443/cb", ".evil.example/cb", "@evil.example/cb",
	} {
		b.Visit("/authorize", testnode.Ask(app, "redirect_uri", "https://app.example"+uri)).
			Want(400, "is not registered for this client")
	}
	for _, c := range []struct {
		code    core.Code
		hint    string
		request url.Values
	}{
		{core.InvalidRequest, "response_type is missing", testnode.Ask(app, "response_type", "")},
		{core.UnsupportedResponseType, "'token'", testnode.Ask(app, "response_type", "token")},
		{core.InvalidRequest, "response_mode", testnode.Ask(app, "response_mode", "fragment")},
		{core.InvalidRequest, "code_challenge is missing", testnode.Ask(app, "code_challenge", "")},
		{core.InvalidRequest, "SHA-256", testnode.Ask(app, "code_challenge", "short")},
		{core.InvalidRequest, "must be S256", testnode.Ask(app, "code_challenge_method", "")},
		{core.InvalidRequest, "must be S256", testnode.Ask(app, "code_challenge_method", "plain")},
		{core.InvalidRequest, "dpop_jkt", testnode.Ask(app, "dpop_jkt", "abc")},
		{core.InvalidScope, "'read write'", testnode.Ask(app, "scope", "read admin")},
		{core.InvalidScope, "printable", testnode.Ask(app, "scope", `"`)},
		{core.InvalidTarget, "'lamp'", testnode.Ask(app, "audience", "lamp")},
		{core.InvalidTarget, "lamp.example", testnode.Ask(app, "resource", "https://lamp.example")},
		{core.UnauthorizedClient, "authorization_code", testnode.Ask(sensor)},
		{core.InvalidRequest, "must push", testnode.Ask(strict)},
		{core.InvalidRequest, "signed request object", testnode.Ask(signing)},
	} {
		got := b.Visit("/authorize", c.request).Returned()
		isRefusal := got.Get("error") == string(c.code) && strings.Contains(got.Get("error_description"), c.hint)
		if !isRefusal || got.Get("state") != "a b&c" || got.Get("iss") != n.At.Issuer {
			t.Errorf("%s: got %v", c.hint, got)
		}
	}
	got := n.Consent("ada", testnode.Ask(app))
	if got.Get("code") == "" || got.Get("state") != "a b&c" || got.Get("iss") != n.At.Issuer || len(got) != 3 {
		t.Errorf("got %v", got)
	}
}

func TestOnlyANativeAppChoosesItsLoopbackPort(t *testing.T) {
	n := site(t, "")
	uris := []string{"http://127.0.0.1:7000/cb?app=1"}
	native := n.App(edgeauth.Client{Auth: core.Public, RedirectURIs: uris})
	web := n.App(edgeauth.Client{ID: "web", RedirectURIs: uris})
	n.Browser().Visit("/authorize", testnode.Ask(web, "redirect_uri", "http://127.0.0.1:7001/cb?app=1")).Want(400)
	for _, uri := range []string{
		"http://127.0.0.1:7001/cb",
		"http://localhost:7000/cb?app=1",
		"http://a@127.0.0.1:7001/cb?app=1",
		"http://127.0.0.1:1@evil.example/cb?app=1",
	} {
		n.Browser().Visit("/authorize", testnode.Ask(native, "redirect_uri", uri)).Want(400)
	}
	got := n.Consent("ada", testnode.Ask(native, "redirect_uri", "http://127.0.0.1:7001/cb?app=1"))
	if got.Get("app") != "1" || got.Get("code") == "" {
		t.Errorf("got %v", got)
	}
}

// Each refusal leaves the code unused. The verifier is that of RFC 7636, Appendix B.
func TestCodeRefusesEachFault(t *testing.T) {
	n := site(t, "")
	app, other, key := n.App(edgeauth.Client{}), n.App(edgeauth.Client{ID: "other"}), kit.Key("", core.ES256)
	code := n.Consent("ada", testnode.Ask(app, "scope", "read", "dpop_jkt", key.JWKThumbprint().String())).Get("code")
	valid := testnode.Redeem(code)
	for _, c := range []struct {
		code              core.Code
		hint, name, value string
	}{
		{core.InvalidRequest, "code is missing", "code", ""},
		{core.InvalidGrant, "unknown", "code", altered(code)},
		{core.InvalidGrant, "unknown", "code", "x"},
		{core.InvalidGrant, "code_verifier is missing", "code_verifier", ""},
		{core.InvalidGrant, "43 to 128", "code_verifier", testnode.Verifier[:20] + "!" + testnode.Verifier[20:]},
		{core.InvalidGrant, "does not match", "code_verifier", altered(testnode.Verifier)},
		{core.InvalidGrant, "does not match", "code_verifier", testnode.Challenge},
		{core.InvalidGrant, "redirect_uri is missing", "redirect_uri", ""},
		{core.InvalidGrant, "redirect_uri differs", "redirect_uri", testnode.Callback + "/"},
		{core.InvalidScope, "'write'", "scope", "write"},
	} {
		n.Post("/token", app, kit.With(valid, c.name, c.value), key).Refuses(c.code, c.hint)
	}
	n.Post("/token", app, kit.With(valid, "grant_type", "refresh_token", "refresh_token", code), key).
		Refuses(core.InvalidGrant, "unknown")
	n.Post("/token", other, valid, key).Refuses(core.InvalidGrant, "another client")
	n.Post("/token", client.Config{ClientID: "app"}, valid, key).Refuses(core.InvalidClient, "wrong credentials")
	n.Post("/token", app, valid, nil).Refuses(core.InvalidGrant, "DPoP proof")
	n.Post("/token", app, valid, kit.Key("", core.ES256)).Refuses(core.InvalidGrant, "DPoP proof")
	n.Restart()
	wantClaims(t, n.Post("/token", app, valid, key), `"sub":"ada"`, `"client_id":"app"`, `"scope":"read"`)

	late := testnode.Redeem(n.Consent("ada", testnode.Ask(app)).Get("code"))
	n.Clock.Advance(time.Minute)
	n.Post("/token", app, late, key).Refuses(core.InvalidGrant, "has expired; it is good for 60 s")

	inherited := testnode.Redeem(n.Consent("ada", testnode.Ask(app)).Get("code"))
	kit.Check(n.Admin().RemoveClient(t.Context(), "app"))
	n.Post("/token", n.App(edgeauth.Client{}), inherited, key).Refuses(core.InvalidGrant, "another client")
}

func TestPlainPKCEAndImpliedRedirectURI(t *testing.T) {
	n := site(t, "")
	app := n.App(edgeauth.Client{AllowPlainPKCE: true})
	ask := testnode.Ask(app, "code_challenge", testnode.Verifier, "code_challenge_method", "plain", "redirect_uri", "")
	got := n.Browser().Visit("/authorize", kit.With(ask, "code_challenge", "short")).Returned()
	if got.Get("error") != "invalid_request" {
		t.Errorf("got %v", got)
	}
	valid := kit.With(testnode.Redeem(n.Consent("ada", ask).Get("code")), "redirect_uri", "")
	n.Post("/token", app, kit.With(valid, "code_verifier", testnode.Challenge), nil).
		Refuses(core.InvalidGrant, "does not match")
	n.Post("/token", app, valid, nil).Want(200)
}

func TestReuseOfACodeRevokesWhatItGave(t *testing.T) {
	n := site(t, "")
	app, key := n.App(edgeauth.Client{Auth: core.Public}), kit.Key("", core.ES256)
	valid := testnode.Redeem(n.Consent("ada", testnode.Ask(app)).Get("code"))
	first := n.Post("/token", app, valid, key).Want(200)
	second, unrelated := n.Post("/token", app, refreshOf(first), key).Want(200), signedIn(n, app, key)

	n.Post("/token", app, kit.With(valid, "code_verifier", altered(testnode.Verifier)), key).
		Refuses(core.InvalidGrant, "does not match")
	n.Whoami(first, key).Want(200) // a leaked code alone revokes nothing

	n.Restart()
	n.Clock.Advance(30 * time.Minute)
	n.Post("/token", app, valid, key).Refuses(core.InvalidGrant, "used before")
	n.Whoami(first, key).Want(401, "revoked")
	n.Whoami(second, key).Want(401, "revoked")
	n.Post("/token", app, refreshOf(second), key).Refuses(core.InvalidGrant, "revoked")
	n.Whoami(unrelated, key).Want(200)
}

func TestNonceChallengeConsumesNothing(t *testing.T) {
	n := site(t, "[dpop]\nrequire_nonce = true")
	key := kit.Key("", core.ES256)
	app := n.App(edgeauth.Client{Key: kit.JWK(key)})
	code := n.Consent("ada", testnode.Ask(app)).Get("code")
	valid := asserting(testnode.Redeem(code), kit.SignJWT(key, "", assertion(n, "app", "app", nil)))
	n.Post("/token", client.Config{}, valid, key).Refuses(core.UseDPoPNonce, "nonce")
	n.Post("/token", client.Config{}, valid, nil).Want(200)
}

func TestOneOfFiftyUsesOfACodeSucceeds(t *testing.T) {
	n := site(t, "")
	app := n.App(edgeauth.Client{})
	valid := testnode.Redeem(n.Consent("ada", testnode.Ask(app)).Get("code"))
	wantOneWinner(t, 200, func() *testnode.Response { return n.Post("/token", app, valid, nil) })
}

func TestUsersGiveOnlyWhatTheyHave(t *testing.T) {
	n := site(t, "")
	addResource(n, edgeauth.Resource{Audience: "lamp"})
	n.AddUser("reader", "edge=read")
	app, b := n.App(edgeauth.Client{Allow: testnode.Allow("edge=read,write", "lamp=dim")}), n.Browser()
	b.SignIn(b.Visit("/authorize", testnode.Ask(app, "scope", "write")), "reader").
		Want(403, "none of the permissions", "error=access_denied")
	valid := testnode.Redeem(n.Consent("reader", testnode.Ask(app)).Get("code"))
	n.Post("/token", app, kit.With(valid, "audience", "lamp"), nil).Refuses(core.InvalidTarget, "lamp")
	wantClaims(t, n.Post("/token", app, valid, nil), `"scope":"read"`)

	// One consent covers both audiences, and a refresh can change between them.
	valid = testnode.Redeem(n.Consent("ada", testnode.Ask(app)).Get("code"))
	n.Post("/token", app, valid, nil).Refuses(core.InvalidTarget, "name one")
	issued := n.Post("/token", app, kit.With(valid, "audience", "lamp"), nil)
	issued = n.Post("/token", app, refreshOf(issued), nil)
	wantClaims(t, issued, `"aud":"lamp"`)
	wantClaims(t, n.Post("/token", app, refreshOf(issued, "audience", "edge"), nil), `"scope":"read write"`)
}

func TestPushedRequests(t *testing.T) {
	n := site(t, "")
	app := n.App(edgeauth.Client{RequirePushed: true})
	other := n.App(edgeauth.Client{ID: "other"})
	key := kit.Key("", core.ES256)
	n.Post("/par", client.Config{ClientID: "app"}, testnode.Ask(app), nil).
		Refuses(core.InvalidClient, "wrong credentials")
	n.Post("/par", app, testnode.Ask(app, "request_uri", core.PushedPrefix+"x"), nil).
		Refuses(core.InvalidRequest, "request_uri")
	n.Post("/par", app, testnode.Ask(app, "redirect_uri", "https://evil.example"), nil).
		Refuses(core.InvalidRequest, "not registered")
	n.Post("/par", app, testnode.Ask(app, "scope", "admin"), nil).Refuses(core.InvalidScope, "admin")
	n.Post("/par", app, testnode.Ask(app, "dpop_jkt", testnode.Challenge), key).Refuses(core.InvalidRequest, "dpop_jkt")
	push := func() url.Values {
		pushed := n.Post("/par", app, testnode.Ask(app, "scope", "read"), key).Want(201)
		return kit.With(nil, "client_id", "app", "scope", "write", "request_uri", pushed.Member("request_uri"))
	}

	valid, b := push(), n.Browser()
	b.Visit("/authorize", kit.With(valid, "client_id", other.ClientID)).Want(400, "invalid_request_uri")
	b.Visit("/authorize", kit.With(valid, "request_uri", altered(valid.Get("request_uri")))).
		Want(400, "invalid_request_uri")
	n.Post("/token", app, testnode.Redeem(strings.TrimPrefix(valid.Get("request_uri"), core.PushedPrefix)), key).
		Refuses(core.InvalidGrant, "unknown")
	secondTab := b.SignIn(b.Visit("/authorize", valid), "ada")
	redeem := testnode.Redeem(n.Consent("ada", valid).Get("code"))
	b.Submit(secondTab, "decision", "allow").Want(400, "already been decided")
	b.Visit("/authorize", valid).Want(400, "has been used")
	n.Post("/token", app, redeem, nil).Refuses(core.InvalidGrant, "DPoP proof")
	wantClaims(t, n.Post("/token", app, redeem, key), `"scope":"read"`)

	denied := push()
	b.Submit(b.SignIn(b.Visit("/authorize", denied), "ada"), "decision", "deny").Want(303)
	b.Visit("/authorize", denied).Want(400, "has been used")

	late := push()
	page := b.Visit("/authorize", late)
	n.Clock.Advance(5 * time.Minute)
	b.Visit("/authorize", late).Want(400, "has expired")
	b.Submit(b.SignIn(page, "ada"), "decision", "allow").Want(303) // a slow user is not stranded
}

func TestRequestsInAPublicClientsNameAreRateLimited(t *testing.T) {
	n := site(t, "")
	app, web := n.App(edgeauth.Client{Auth: core.Public}), n.App(edgeauth.Client{ID: "web"})
	for range 60 {
		n.Post("/par", app, testnode.Ask(app, "scope", "admin"), nil).Want(400)
	}
	n.Post("/par", app, testnode.Ask(app), nil).Want(429, "try again in 5 s")
	n.Post("/device_authorization", app, nil, nil).Want(429)
	byReference := kit.With(nil, "client_id", "web", "request_uri", "https://app.example/request")
	n.Browser().Visit("/authorize", byReference).Want(429)
	register(n, "", kit.Claims{"software_statement": kit.SignJWT(kit.Key("", core.ES256), "", device)}).Want(429)
	n.Post("/par", web, testnode.Ask(web), nil).Want(201)
	n.Clock.Advance(5 * time.Second)
	n.Post("/par", app, testnode.Ask(app), nil).Want(201)
}
