package issuer_test

import (
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
)

func TestRefreshRotatesAndForgivesALostResponse(t *testing.T) {
	n := site(t, "")
	app, other := n.App(edgeauth.Client{}), n.App(edgeauth.Client{ID: "other"})
	first := signedIn(n, app, nil, "scope", "read")
	n.Post("/token", other, refreshOf(first), nil).Refuses(core.InvalidGrant, "another client")
	n.Post("/token", app, refreshOf(first, "refresh_token", ""), nil).
		Refuses(core.InvalidRequest, "refresh_token is missing")
	n.Post("/token", app, refreshOf(first, "refresh_token", altered(first.Member("refresh_token"))), nil).
		Refuses(core.InvalidGrant, "unknown")
	n.Post("/token", app, refreshOf(first, "scope", "admin"), nil).Refuses(core.InvalidScope, "admin")
	n.Post("/token", app, refreshOf(first, "req_cnf", string(kit.JWK(kit.Key("", core.ES256)))), nil).
		Refuses(core.InvalidGrant, "cannot change the key")

	lost := n.Post("/token", app, refreshOf(first), nil).Want(200, `"scope":"read write"`)
	n.Restart()
	n.Clock.Advance(29 * time.Second)
	second := n.Post("/token", app, refreshOf(first), nil).Want(200, lost.Member("refresh_token"))
	keys := slices.Compact([]string{first.Member("cnf"), lost.Member("cnf"), second.Member("cnf")})
	if first.Member("refresh_token") == second.Member("refresh_token") || len(keys) != 3 {
		t.Errorf("a token or a key was repeated: %s %s %s", first.Body, lost.Body, second.Body)
	}
	n.Clock.Advance(time.Second)
	n.Post("/token", app, refreshOf(first), nil).Refuses(core.InvalidGrant, "used before")
	n.Post("/token", app, refreshOf(second), nil).Refuses(core.InvalidGrant, "revoked")
}

func TestGraceEndsOnceTheSuccessorIsUsed(t *testing.T) {
	n := site(t, "")
	app, key := n.App(edgeauth.Client{}), kit.Key("", core.ES256)
	first := signedIn(n, app, key)
	third := n.Post("/token", app, refreshOf(n.Post("/token", app, refreshOf(first), key)), key)
	n.Whoami(third, key).Want(200)
	n.Post("/token", app, refreshOf(first), key).Refuses(core.InvalidGrant, "used before")
	n.Whoami(third, key).Want(401, "revoked")
}

func TestRacingRefreshesAllGetOneSuccessor(t *testing.T) {
	n := site(t, "")
	app, key := n.App(edgeauth.Client{}), kit.Key("", core.ES256)
	first := signedIn(n, app, key)
	second := n.Post("/token", app, refreshOf(first), key)
	same := func() bool {
		return n.Post("/token", app, refreshOf(first), key).Member("refresh_token") == second.Member("refresh_token")
	}
	if winners := kit.Race(62, same); winners != 62 {
		t.Errorf("%d of 62 got it", winners)
	}
	n.Whoami(first, key).Want(200)
	n.Post("/token", app, refreshOf(second), key).Want(200)
	n.Whoami(first, key).Want(401, "revoked") // a grant has 64 live tokens at most
	n.Whoami(second, key).Want(200)
	refreshes := func() bool { return n.Post("/token", app, refreshOf(second), key).Status == 200 }
	if more := kit.Race(70, refreshes); more != 59 {
		t.Errorf("%d more revoked one each", more)
	}
}

func TestRefreshTokenIsTiedToItsKey(t *testing.T) {
	n := site(t, "")
	app, web := n.App(edgeauth.Client{Auth: core.Public}), n.App(edgeauth.Client{ID: "web"})
	key, thief := kit.Key("", core.ES256), kit.Key("", core.ES256)

	first := signedIn(n, app, key)
	second := n.Post("/token", app, refreshOf(first), key)
	n.Clock.Advance(time.Minute)
	for _, stolen := range []url.Values{refreshOf(first), refreshOf(second)} {
		n.Post("/token", app, stolen, thief).Refuses(core.InvalidGrant, "DPoP proof")
		n.Post("/token", app, stolen, nil).Refuses(core.InvalidGrant, "DPoP proof")
	}
	n.Post("/token", app, refreshOf(second), key).Want(200)
	n.Whoami(n.Post("/token", web, refreshOf(signedIn(n, web, key)), thief), thief).Want(200) // RFC 9449 §5

	boundLater := n.Post("/token", app, refreshOf(signedIn(n, app, nil)), key)
	n.Post("/token", app, refreshOf(boundLater), thief).Refuses(core.InvalidGrant, "DPoP proof")

	own := n.As(kit.Named(nil, "app"))
	code := n.Consent("ada", testnode.Ask(app)).Get("code")
	redeem := kit.With(testnode.Redeem(code), "req_cnf", string(kit.JWK(key)))
	refresh := refreshOf(n.SendThrough(own, n.Form("/token", app, redeem.Encode())).Want(200)).Encode()
	n.Send(n.Form("/token", app, refresh)).Refuses(core.InvalidGrant, "TLS certificate")
	n.SendThrough(n.As(kit.Named(nil, "app")), n.Form("/token", app, refresh)).
		Refuses(core.InvalidGrant, "TLS certificate")
	n.SendThrough(own, n.Form("/token", app, refresh)).Want(200)

	offered := signedIn(n, app, nil, "req_cnf", string(kit.JWK(key)))
	n.Post("/token", app, refreshOf(offered, "req_cnf", string(kit.JWK(thief))), nil).
		Refuses(core.InvalidGrant, "cannot change the key")
	n.Post("/token", app, refreshOf(offered), thief).Refuses(core.InvalidGrant, "cannot change the key")
	n.Whoami(n.Post("/token", app, refreshOf(offered), nil), key).Want(200)
}

func TestWhatEndsAGrant(t *testing.T) {
	n := site(t, "[tokens]\nrefresh_lifetime = '2h'")
	app := n.App(edgeauth.Client{Auth: core.Public})
	other := n.App(edgeauth.Client{ID: "other"})
	key := kit.Key("", core.ES256)
	n.AddUser("grace")
	graces := n.Post("/token", app, testnode.Redeem(n.Consent("grace", testnode.Ask(app)).Get("code")), key)
	for _, end := range []func(refreshToken string){
		func(token string) {
			n.Post("/revoke", other, kit.With(nil, "token", token), nil).
				Refuses(core.UnauthorizedClient, "another client")
			n.Post("/revoke", app, kit.With(nil, "token", token), nil).Want(200)
		},
		func(token string) { kit.Must(n.Admin().RevokeToken(t.Context(), []byte(token))) },
		func(string) { kit.Check(n.Admin().SignOut(t.Context(), "ada")) },
		func(string) { kit.Check(n.Admin().RemoveUser(t.Context(), "ada")); n.AddUser("ada") },
	} {
		issued := signedIn(n, app, key)
		end(issued.Member("refresh_token"))
		n.Whoami(issued, key).Want(401, "revoked")
		n.Post("/token", app, refreshOf(issued), key).Refuses(core.InvalidGrant, "revoked")
	}
	n.Whoami(graces, key).Want(200)
	for range 2 { // each use starts the lifetime anew
		n.Clock.Advance(2*time.Hour - time.Second)
		graces = n.Post("/token", app, refreshOf(graces), key).Want(200)
	}
	n.Clock.Advance(2 * time.Hour)
	n.Post("/token", app, refreshOf(graces), key).Refuses(core.InvalidGrant, "has expired")

	b := n.Browser()
	page := b.SignIn(b.Visit("/authorize", testnode.Ask(app)), "ada")
	kit.Check(n.Admin().RemoveUser(t.Context(), "ada"))
	n.AddUser("ada")
	b.Submit(page, "decision", "allow").Want(403, "user has been removed")
}

func TestNoRefreshTokenWithoutItsGrant(t *testing.T) {
	n := site(t, "")
	app := n.Register(edgeauth.Client{
		Grants:       []core.GrantType{core.AuthorizationCode},
		RedirectURIs: []string{testnode.Callback},
	})
	if issued := signedIn(n, app, nil); strings.Contains(issued.Body, "refresh_token") {
		t.Errorf("got %s", issued.Body)
	}
}

func TestUpdateOfRightsIsForTheKeysOwnUser(t *testing.T) {
	n := site(t, "")
	n.AddUser("eve")
	app := n.App(edgeauth.Client{})
	adas := signedIn(n, app, nil, "ace_profile", "coap_dtls")
	update := []string{"ace_profile", "coap_dtls", "req_cnf", `{"kid":"` + adas.Member("cnf", "jwk", "kid") + `"}`}
	n.Post("/token", app, kit.With(testnode.Redeem(n.Consent("eve", testnode.Ask(app)).Get("code")), update...), nil).
		Refuses(core.UnsupportedPoPKey, "kid")
	n.Post("/token", app, refreshOf(adas, update...), nil).Want(200)
}

func TestThiefWhoBindsAStolenRefreshTokenIsFoundOut(t *testing.T) {
	n, thief := site(t, ""), kit.Key("", core.ES256)
	app := n.App(edgeauth.Client{Auth: core.Public})
	first := signedIn(n, app, nil)
	stolen := n.Post("/token", app, refreshOf(first), thief).Want(200)
	n.Post("/token", app, refreshOf(first), nil).Refuses(core.InvalidGrant, "used before")
	n.Whoami(stolen, thief).Want(401, "revoked")
}
