package issuer_test

import (
	"net/url"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
)

func TestResourceServerExchangesOnlyTokensIssuedForIt(t *testing.T) {
	n := site(t, "")
	addResource(n, edgeauth.Resource{Audience: "back"})
	addResource(n, edgeauth.Resource{Audience: "open", AllowBearer: true})
	onward := testnode.Allow("back=read")
	front := addResource(n, edgeauth.Resource{Audience: "front", AllowBearer: true, Exchange: onward})
	outside := trustOutsider(n, core.ES256, edgeauth.TrustedIssuer{Allow: testnode.Allow("back=read")})
	app := n.App(edgeauth.Client{Allow: testnode.Allow("open=read", "front=read")})
	valid := exchangeOfOwn(signedIn(n, app, nil, "audience", "front"))

	forOpen := exchangeOfOwn(signedIn(n, app, nil, "audience", "open"))
	n.Post("/token", front, forOpen, nil).Refuses(core.InvalidRequest, "issued for it")
	ofOutsider := exchangeOf(kit.SignJWT(outside, "", assertion(n, outsider, "grace", nil)))
	n.Post("/token", front, ofOutsider, nil).Refuses(core.InvalidRequest, "issued for it")
	// A caller's token, whose key the server does not have, does not make that caller an actor.
	ofCaller := signedIn(n, app, kit.Key("", core.ES256), "audience", "front").Member("access_token")
	n.Post("/token", front, withActor(valid, ofCaller), nil).Refuses(core.InvalidRequest, "does not prove")

	wantClaims(t, n.Post("/token", front, valid, nil), `"sub":"ada"`, `"aud":"back"`)
}

func TestConsentPageNamesOnwardAudiences(t *testing.T) {
	n := site(t, "")
	addResource(n, edgeauth.Resource{Audience: "archive"})
	addResource(n, edgeauth.Resource{Audience: "back", Exchange: testnode.Allow("archive=read,write")})
	addResource(n, edgeauth.Resource{Audience: "front", Exchange: testnode.Allow("back=read")})
	n.AddUser("limited", "front=read", "archive=read")
	addResource(n, edgeauth.Resource{Audience: "hidden", Pairwise: true, Exchange: testnode.Allow("back=read")})
	app := n.App(edgeauth.Client{Allow: testnode.Allow("edge=read", "front=read,write", "hidden=read")})
	for _, c := range []struct {
		name, user, audience, scope string
		want                        []string
	}{
		{"through two servers", "ada", "front", "read", []string{"front", "back", "archive"}},
		{"a scope that is not passed on", "ada", "front", "write", []string{"front"}},
		{"a user without the next audience", "limited", "front", "read", []string{"front"}},
		{"a pairwise server", "ada", "hidden", "read", []string{"hidden"}},
		{"a server that exchanges nothing", "ada", "edge", "read", []string{"edge"}},
	} {
		t.Run(c.name, func(t *testing.T) {
			b := n.Browser()
			page := b.SignIn(b.Visit("/authorize", testnode.Ask(app, "audience", c.audience, "scope", c.scope)), c.user)
			var named []string
			for _, match := range regexp.MustCompile(`<dt>At (\w+)</dt>`).FindAllStringSubmatch(page.Body, -1) {
				named = append(named, match[1])
			}
			if !slices.Equal(named, c.want) {
				t.Fatalf("the page names %q, want %q", named, c.want)
			}
		})
	}
}

func TestRefreshTokenNeedsToHaveBeenShown(t *testing.T) {
	const lastingLine = "keep this access"
	plain := kit.Claims{
		"redirect_uris": []string{testnode.Callback},
		"grant_types":   []core.GrantType{core.AuthorizationCode, core.DeviceCode},
	}
	withRefresh := []core.GrantType{core.AuthorizationCode, core.DeviceCode, core.RefreshToken}
	lasting := plain.With(kit.Claims{"grant_types": withRefresh})

	for _, updated := range []string{"before the page", "while the page is open", "after the decision"} {
		t.Run(updated, func(t *testing.T) {
			n := site(t, "")
			added := register(n, enrolment(n, edgeauth.Enrolment{}), plain).Want(201)
			app := credentialsOf(added)
			updateIf := func(now string) {
				if now == updated {
					manage(n, "PUT", added, lasting).Want(200)
				}
			}
			b := n.Browser()
			userCode, poll := startDevice(n, app, nil)

			updateIf("before the page")
			page := b.SignIn(b.Visit("/authorize", testnode.Ask(app)), "ada")
			devicePage := b.SignIn(b.Submit(b.Visit("/device", nil), "user_code", userCode), "ada")
			updateIf("while the page is open")
			code := b.Submit(page, "decision", "allow").Returned().Get("code")
			b.Submit(devicePage, "decision", "allow").Want(200)
			updateIf("after the decision")

			want := updated == "before the page"
			onPage := strings.Contains(page.Body, lastingLine)
			onDevicePage := strings.Contains(devicePage.Body, lastingLine)
			if onPage != want || onDevicePage != want {
				t.Fatalf("want %q on the pages to be %t", lastingLine, want)
			}
			for _, form := range []url.Values{testnode.Redeem(code), poll} {
				issued := n.Post("/token", app, form, nil).Want(200)
				if (issued.Member("refresh_token") != "") != want {
					t.Fatalf("got %s, want a refresh token to be there: %t", issued.Body, want)
				}
			}
		})
	}
}

func TestSignOutEndsOpenConsentPages(t *testing.T) {
	n := site(t, "")
	n.AddUser("bob")
	app := n.App(edgeauth.Client{})
	b := n.Browser()
	open := func(user string) *testnode.Response { return b.SignIn(b.Visit("/authorize", testnode.Ask(app)), user) }
	for range 2 { // the second time, the page has been opened after an earlier sign-out
		userCode, poll := startDevice(n, app, nil)
		devicePage := b.SignIn(b.Submit(b.Visit("/device", nil), "user_code", userCode), "ada")
		adas := open("ada")
		bobs := open("bob")
		kit.Check(n.Admin().SignOut(t.Context(), "ada"))
		n.Restart()
		b.Transport = n.Web.Transport

		b.Submit(adas, "decision", "allow").Want(403, "signed out")
		b.Submit(devicePage, "decision", "allow").Want(403, "signed out")
		b.Submit(devicePage, "decision", "deny").Want(403, "signed out")
		n.Post("/token", app, poll, nil).Refuses(core.AuthorizationPending, "")
		b.Submit(bobs, "decision", "allow").Want(303)
		b.Submit(open("ada"), "decision", "allow").Want(303)
	}
}

func TestPKCECanBeRequiredForRegisteredJWTs(t *testing.T) {
	n := site(t, "[authorization_server]\nalways_require_pkce = true")
	app := n.App(edgeauth.Client{Grants: registering})
	key := kit.Key("", core.ES256)
	refused := n.Browser().Visit("/authorize", askRegistered(app, key)).Returned()
	if refused.Get("error") != string(core.InvalidRequest) {
		t.Fatalf("got %v", refused)
	}
	withPKCE := askRegistered(app, key, "code_challenge", testnode.Challenge, "code_challenge_method", "S256")
	returned := n.Consent("ada", withPKCE)
	n.Post("/token", app, redeemRegistered(returned, key), nil).Refuses(core.InvalidGrant, "code_verifier")
	n.Post("/token", app, kit.With(redeemRegistered(returned, key), "code_verifier", testnode.Verifier), nil).Want(200)
}
