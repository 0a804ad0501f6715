package issuer_test

import (
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/client"
	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
)

var bridging = []core.GrantType{core.JWTBearer, core.SAMLBearer, core.TokenExchange}

func TestIssuerIsTrustedOnlyForItsSubjects(t *testing.T) {
	n := site(t, "")
	key := trustOutsider(n, core.RS256, edgeauth.TrustedIssuer{Subjects: []string{"repo:acme/*:main", "admin"}})
	app := n.Register(edgeauth.Client{Grants: bridging})
	jwtOf := func(subject string) string { return kit.SignJWT(key, "", assertion(n, outsider, subject, nil)) }
	for name, c := range map[string]struct {
		code core.Code
		form func(subject string) url.Values
	}{
		"JWT": {core.InvalidGrant, func(s string) url.Values { return bearerGrant(core.JWTBearer, jwtOf(s)) }},
		"SAML": {core.InvalidGrant, func(s string) url.Values {
			return bearerGrant(core.SAMLBearer, signedSAML(n, key, outsider, s))
		}},
		"subject": {core.InvalidRequest, func(s string) url.Values { return exchangeOf(jwtOf(s)) }},
		"actor": {core.InvalidRequest, func(s string) url.Values {
			return withActor(exchangeOf(jwtOf("admin")), jwtOf(s))
		}},
	} {
		t.Log(name)
		n.Post("/token", app, c.form("repo:rival/app:main"), nil).Refuses(c.code, "matches no pattern")
		n.Post("/token", app, c.form("repo:acme/app:main"), nil).Want(200)
	}

	vouchedFor := edgeauth.Client{ID: "other", Allow: testnode.Allow("edge=read"), AssertedBy: outsider}
	_, err := n.Admin().AddClient(t.Context(), vouchedFor)
	kit.WantError(t, err, "matches no subject pattern")
	n.Register(edgeauth.Client{ID: "admin", AssertedBy: outsider})
}

func TestNarrowedTrustEndsExchangesOfEarlierTokens(t *testing.T) {
	n := site(t, "")
	key := trustOutsider(n, core.ES256, edgeauth.TrustedIssuer{})
	holder := kit.Key("", core.ES256)
	app := n.Register(edgeauth.Client{Grants: bridging})
	subject := kit.SignJWT(key, "", assertion(n, outsider, "grace", nil))
	form := exchangeOfOwn(n.Post("/token", app, exchangeOf(subject), holder))
	trustAgain := func(trusted edgeauth.TrustedIssuer) {
		kit.Check(n.Admin().RemoveTrustedIssuer(t.Context(), outsider))
		trustOutsider(n, core.ES256, trusted)
	}
	for _, narrower := range []edgeauth.TrustedIssuer{{Subjects: []string{"ada"}}, {Only: core.ForClients}} {
		trustAgain(narrower)
		n.Post("/token", app, form, holder).Refuses(core.InvalidRequest, "no longer trusted")
	}
	trustAgain(edgeauth.TrustedIssuer{Subjects: []string{"grace"}})
	n.Post("/token", app, form, holder).Want(200)
}

func TestIssuerCanBeTrustedOnlyForClients(t *testing.T) {
	n := site(t, "")
	key := trustOutsider(n, core.ES256, edgeauth.TrustedIssuer{Only: core.ForClients})
	app := n.Register(edgeauth.Client{Grants: bridging})
	n.Register(edgeauth.Client{ID: "runner", AssertedBy: outsider, Allow: testnode.Allow("edge=read,write")})
	signed := kit.SignJWT(key, "", assertion(n, outsider, "runner", nil))

	n.Post("/token", app, bearerGrant(core.JWTBearer, signed), nil).
		Refuses(core.InvalidGrant, "not trusted for assertions")
	n.Post("/token", app, exchangeOf(signed), nil).Refuses(core.InvalidRequest, "not trusted for assertions")
	register(n, "", statementOf(key, nil)).Refuses(core.UnapprovedStatement, "not trusted for statements")
	valid := asserting(ownCredentials, signed)
	n.Post("/token", client.Config{}, kit.With(valid, "scope", "write"), nil).Refuses(core.InvalidScope, "write")
	n.Post("/token", client.Config{}, valid, nil).Want(200)
}

func TestTwoSubjectsNeverShareAName(t *testing.T) {
	n := site(t, "")
	key := trustOutsider(n, core.ES256, edgeauth.TrustedIssuer{})
	trustOutsider(n, core.ES256, edgeauth.TrustedIssuer{Issuer: "rival"})
	holder := kit.Key("", core.ES256)
	app := n.Register(edgeauth.Client{Grants: bridging})
	redeem := func(subject string, changes kit.Claims) *testnode.Response {
		signed := kit.SignJWT(key, "", assertion(n, outsider, subject, changes))
		return n.Post("/token", app, bearerGrant(core.JWTBearer, signed), holder)
	}
	const prefix = outsider + "#"
	for subject, want := range map[string]string{
		"grace":               "grace",
		"guest#EXT#@acme":     "guest#EXT#@acme",
		"ada":                 prefix + "ada",
		prefix + "ada":        prefix + prefix + "ada",
		prefix + prefix + "x": prefix + prefix + prefix + "x",
		"rival#ada":           prefix + "rival#ada",
	} {
		issued := redeem(subject, nil)
		wantClaims(t, issued, `"sub":"`+want+`"`)
		wantClaims(t, n.Post("/token", app, exchangeOfOwn(issued), holder), `"sub":"`+want+`"`)
	}

	// The same holds for actors, and for a name that is given away while a token has it.
	wantClaims(t, redeem("grace", kit.Claims{"act": kit.Claims{"sub": "ada"}}), `"act":{"sub":"`+prefix+`ada"`)
	redeem("grace", kit.Claims{"act": kit.Claims{"sub": "ada", "iss": n.At.Issuer}}).
		Refuses(core.InvalidGrant, "subject of this server")
	redeem("grace", kit.Claims{"act": kit.Claims{"sub": "root", "iss": "rival"}}).
		Refuses(core.InvalidGrant, "another issuer")
	earlier := redeem("grace", nil)
	n.AddUser("grace")
	wantClaims(t, n.Post("/token", app, exchangeOfOwn(earlier), holder), `"sub":"`+prefix+`grace"`)
	n.Register(edgeauth.Client{ID: prefix + "ada"})
	redeem("ada", nil).Refuses(core.InvalidGrant, "name of a client")
}

func TestQualifiedNameDoesNotSatisfyMayAct(t *testing.T) {
	n := site(t, "")
	key := trustOutsider(n, core.ES256, edgeauth.TrustedIssuer{})
	holder := kit.Key("", core.ES256)
	app := n.Register(edgeauth.Client{Grants: bridging})
	onlyAdmin := kit.Claims{"may_act": kit.Claims{"sub": "admin"}}
	guarded := exchangeOf(kit.SignJWT(key, "", assertion(n, outsider, "grace", onlyAdmin)))
	actAs := func(subject string) *testnode.Response {
		signed := kit.SignJWT(key, "", assertion(n, outsider, subject, nil))
		redeemed := n.Post("/token", app, bearerGrant(core.JWTBearer, signed), holder).Want(200)
		return n.Post("/token", app, withActor(guarded, redeemed.Member("access_token")), holder)
	}
	actAs(outsider+"#admin").Refuses(core.InvalidRequest, "may_act")
	actAs("admin").Want(200)
}

func TestUsersOfALoginAndOutsideSubjectsStayApart(t *testing.T) {
	t.Parallel()
	n := testnode.Start(t, "", edgeauth.WithLogin(func(_ http.ResponseWriter, r *http.Request) (string, bool) {
		return r.Header.Get("User"), true
	}))
	key := trustOutsider(n, core.ES256, edgeauth.TrustedIssuer{})
	app := n.App(edgeauth.Client{Grants: slices.Clone(bridging)})
	form := bearerGrant(core.JWTBearer, kit.SignJWT(key, "", assertion(n, outsider, "ada", nil)))
	wantClaims(t, n.Post("/token", app, form, nil), `"sub":"`+outsider+`#ada"`)

	ask := testnode.Ask(app)
	b := n.Browser()
	b.Header.Set("User", outsider+"#ada")
	if refused := b.Visit("/authorize", ask).Returned(); refused.Get("error") != string(core.AccessDenied) {
		t.Fatalf("got %v", refused)
	}
	b.Header.Set("User", "team#ada")
	b.Visit("/authorize", ask).Want(200, "Allow access?")
}

func TestIssuerThatDiffersByAFinalSlashIsNamed(t *testing.T) {
	n := site(t, "[audit]\nfile = 'audit.log'")
	key := trustOutsider(n, core.ES256, edgeauth.TrustedIssuer{})
	app := n.Register(edgeauth.Client{Grants: bridging})
	n.Register(edgeauth.Client{ID: "runner", AssertedBy: outsider})
	signed := kit.SignJWT(key, "", assertion(n, outsider+"/", "runner", nil))

	const hint = "differs only by a final slash"
	n.Post("/token", app, bearerGrant(core.JWTBearer, signed), nil).Refuses(core.InvalidGrant, hint)
	n.Post("/token", app, exchangeOf(signed), nil).Refuses(core.InvalidRequest, hint)
	n.Post("/token", client.Config{}, asserting(ownCredentials, signed), nil).Refuses(core.InvalidClient, hint)
	if log := string(kit.Must(os.ReadFile(filepath.Join(n.Dir, "audit.log")))); strings.Count(log, hint) != 3 {
		t.Fatalf("the log holds %s", log)
	}
}
