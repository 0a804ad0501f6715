package issuer_test

import (
	"net/url"
	"testing"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
)

func TestOfflineAccessIsAcceptedAndGrantsNothing(t *testing.T) {
	n := site(t, "")
	const scope = "read offline_access"
	app := n.App(edgeauth.Client{Allow: testnode.Allow("edge=read,write"), Grants: []core.GrantType{
		core.AuthorizationCode, core.DeviceCode, core.RefreshToken, core.ClientCredentials,
	}})
	wantRead := func(form url.Values) *testnode.Response {
		t.Helper()
		issued := n.Post("/token", app, form, nil).Want(200, `"scope":"read"`)
		wantClaims(t, issued, `"scope":"read"`)
		return issued
	}

	issued := wantRead(testnode.Redeem(n.Consent("ada", testnode.Ask(app, "scope", scope)).Get("code")))
	n.Post("/token", app, refreshOf(issued, "scope", "write offline_access"), nil).Refuses(core.InvalidScope, "write")
	n.Post("/token", app, refreshOf(issued, "scope", "offline_access"), nil).Refuses(core.InvalidScope, "only")
	wantRead(refreshOf(issued, "scope", scope))

	n.Post("/par", app, testnode.Ask(app, "scope", "offline_access"), nil).Refuses(core.InvalidScope, "only")
	n.Post("/par", app, testnode.Ask(app, "scope", "admin offline_access"), nil).Refuses(core.InvalidScope, "more")
	n.Post("/par", app, testnode.Ask(app, "scope", scope), nil).Want(201)

	codes := n.Post("/device_authorization", app, kit.With(nil, "scope", scope), nil).Want(200)
	n.DecideDevice("ada", codes.Member("user_code"), "allow")
	wantRead(kit.With(nil, "grant_type", string(core.DeviceCode), "device_code", codes.Member("device_code")))

	forItself := wantRead(kit.With(nil, "grant_type", "client_credentials", "scope", scope))
	if forItself.Member("refresh_token") != "" {
		t.Errorf("got %s, want no refresh token", forItself.Body)
	}
	register(n, enrolment(n, edgeauth.Enrolment{}), device.With(kit.Claims{"scope": scope})).
		Want(201, `"scope":"read"`)
}

func TestOfflineAccessThatTheOperatorAllowsIsAScope(t *testing.T) {
	n := site(t, "")
	app := n.Register(edgeauth.Client{Allow: testnode.Allow("edge=read,offline_access")})
	form := kit.With(nil, "grant_type", "client_credentials", "scope", "offline_access")
	wantClaims(t, n.Post("/token", app, form, nil), `"scope":"offline_access"`)
}
