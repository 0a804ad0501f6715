package issuer_test

import (
	"cmp"
	"fmt"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/client"
	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
	"github.com/edgeauth/edgeauth/internal/wire/b64"
)

func asserting(form url.Values, assertion string) url.Values {
	kind := "saml2"
	if strings.Contains(assertion, ".") {
		kind = "jwt"
	}
	assertionType := "urn:ietf:params:oauth:client-assertion-type:" + kind + "-bearer"
	return kit.With(form, "client_assertion_type", assertionType, "client_assertion", assertion)
}

// signedSAML makes each pair of replacements before signing.
func signedSAML(n *testnode.Node, key *core.Key, issuer, subject string, replacements ...string) string {
	xml := strings.NewReplacer(replacements...).Replace(kit.SAML(issuer, subject, n.At.Issuer, n.Clock.Now()))
	return b64.Encode([]byte(kit.SignSAML(key, xml)))
}

func bearerGrant(grant core.GrantType, assertion string) url.Values {
	return kit.With(nil, "grant_type", string(grant), "assertion", assertion)
}

var ownCredentials = url.Values{"grant_type": {"client_credentials"}}

func TestJWTGrantRefusesEachFault(t *testing.T) {
	n := site(t, "")
	key := trustOutsider(n, core.ES256, edgeauth.TrustedIssuer{Aliases: []string{"gateway"}})
	holder := kit.Key("", core.ES256)
	factory := trustOutsider(n, core.ES256, edgeauth.TrustedIssuer{Issuer: "factory", Only: core.ForStatements})
	app := n.App(edgeauth.Client{Grants: []core.GrantType{core.JWTBearer}})
	signed := func(changes kit.Claims) string {
		return kit.SignJWT(key, "JWT", assertion(n, outsider, "grace", changes))
	}
	post := func(assertion string, changes ...string) *testnode.Response {
		return n.Post("/token", app, kit.With(bearerGrant(core.JWTBearer, assertion), changes...), holder)
	}
	valid := signed(nil)
	for _, c := range [][2]string{
		{"malformed", "x"},
		{"the limit is 32768", signed(kit.Claims{"pad": strings.Repeat("x", 32<<10)})},
		{"does not verify", altered(valid)},
		{"does not verify", kit.SignJWT(factory, "", assertion(n, outsider, "grace", nil))},
		{"not trusted", signed(kit.Claims{"iss": outsider + "/"})},
		{"not trusted for assertions", kit.SignJWT(factory, "", assertion(n, "factory", "grace", nil))},
		{"subject", signed(kit.Claims{"sub": nil})},
		{"subject", signed(kit.Claims{"sub": "a\r\nb"})},
		{"subject", signed(kit.Claims{"sub": strings.Repeat("x", 257)})},
		{"reserved for this node", signed(kit.Claims{"sub": core.GatewayID})},
		{"audience", signed(kit.Claims{"aud": nil})},
		{"audience", signed(kit.Claims{"aud": "https://other.example"})},
		{"no expiry", signed(kit.Claims{"exp": nil})},
		{"without quotes", signed(kit.Claims{"exp": fmt.Sprint(in(n, 60))})},
		{"expired", signed(kit.Claims{"exp": in(n, 0)})},
		{"within 24 hours", signed(kit.Claims{"exp": in(n, 86401)})},
		{"not valid for another", signed(kit.Claims{"nbf": in(n, 31)})},
		{"not valid for another", signed(kit.Claims{"iat": in(n, 31)})},
		{"typ", kit.SignJWT(key, "at+jwt", assertion(n, outsider, "grace", nil))},
		{"another key", signed(kit.Claims{"cnf": kit.Claims{"jkt": key.JWKThumbprint().String()}})},
		{"may_act", signed(kit.Claims{"may_act": kit.Claims{"sub": "other"}})},
		{"has a space", signed(kit.Claims{"scope": []string{"never read"}})},
		{"act must be", signed(kit.Claims{"act": "somebody"})},
	} {
		post(c[1]).Refuses(core.InvalidGrant, c[0])
	}
	post("").Refuses(core.InvalidRequest, "assertion is missing")
	post(valid, "scope", "write").Refuses(core.InvalidScope, "'write'")
	post(signed(kit.Claims{"scope": "write"})).Refuses(core.InvalidScope, "no scope in common")
	post(signed(kit.Claims{"scp": []string{}})).Refuses(core.InvalidScope, "no scope in common")

	wantClaims(t, post(valid).Want(200, `"expires_in":600`), `"sub":"grace"`, `"idp":"`+outsider+`"`, `"scope":"read"`)
	n.Restart()
	post(valid).Refuses(core.InvalidGrant, "used before")
	for _, changes := range []kit.Claims{
		{"aud": "gateway"},
		{"aud": []string{"x", n.At.Issuer + "/token"}},
		{"cnf": kit.Claims{"jkt": holder.JWKThumbprint().String()}},
	} {
		post(signed(changes)).Want(200)
	}
	// Without jti, a second signature of the same claims is the same assertion.
	post(signed(kit.Claims{"jti": nil})).Want(200)
	post(signed(kit.Claims{"jti": nil})).Refuses(core.InvalidGrant, "used before")

	for _, local := range []string{"ada", "app"} {
		wantClaims(t, post(signed(kit.Claims{"sub": local})), `"sub":"`+outsider+"#"+local+`"`)
	}
	kit.Check(n.Admin().RemoveTrustedIssuer(t.Context(), outsider))
	post(signed(nil)).Refuses(core.InvalidGrant, "not trusted")
}

func TestIssuerKeysAtAURL(t *testing.T) {
	keys, identity := testnode.NewKeyServer(t), kit.Named(nil, "login")
	n := site(t, keys.Settings)
	publishing := edgeauth.TrustedIssuer{Issuer: outsider, KeySetURL: keys.URL, Allow: testnode.Allow("edge=read")}
	kit.Check(n.Admin().AddTrustedIssuer(t.Context(), publishing))
	app := n.App(edgeauth.Client{Grants: []core.GrantType{core.JWTBearer}})
	valid := bearerGrant(core.JWTBearer, kit.SignJWT(identity.Key, "", assertion(n, outsider, "grace", nil)))
	n.Post("/token", app, valid, nil).Refuses(core.InvalidGrant, "does not verify")
	keys.Publish(map[string]*kit.Identity{"new": identity})
	n.Post("/token", app, valid, nil).Want(200)
}

func TestSAMLGrantRefusesEachFault(t *testing.T) {
	n := site(t, "")
	key := trustOutsider(n, core.RS256, edgeauth.TrustedIssuer{})
	app := n.App(edgeauth.Client{Grants: []core.GrantType{core.SAMLBearer, core.JWTBearer}})
	post := func(assertion string) *testnode.Response {
		return n.Post("/token", app, bearerGrant(core.SAMLBearer, assertion), nil)
	}
	date := func(d time.Duration) string { return n.Clock.Now().Add(d).UTC().Format(time.RFC3339) }
	for _, c := range [][3]string{
		{"not trusted", outsider, "https://other.example"},
		{"audience", "<saml:Audience>", "<saml:Audience>x"},
		{"audience", "</saml:Conditions>",
			"<saml:AudienceRestriction><saml:Audience>x</saml:Audience></saml:AudienceRestriction></saml:Conditions>"},
		{"Recipient", "/token", "/other"},
		{"confirmation expired", date(5 * time.Minute), date(0)},
		{"assertion expired", date(10 * time.Minute), date(0)},
		{"not valid for another", date(-time.Minute), date(time.Minute)},
		{"not understood", "</saml:Conditions>", "<saml:ProxyRestriction/></saml:Conditions>"},
		{"the limit is 262144", "</saml:Assertion>", strings.Repeat(" ", 256<<10) + "</saml:Assertion>"},
	} {
		post(signedSAML(n, key, outsider, "grace", c[1], c[2])).Refuses(core.InvalidGrant, c[0])
	}
	padding := strings.Repeat(" ", 250<<10)
	valid := signedSAML(n, key, outsider, "grace", "</saml:Assertion>", padding+"</saml:Assertion>")
	n.Post("/token", app, bearerGrant(core.JWTBearer, valid), nil).Want(413)
	wantClaims(t, post(valid), `"sub":"grace"`)
	post(valid).Refuses(core.InvalidGrant, "used before")

	// It stays consumed for as long as its last confirmation could hold.
	later := `<saml:SubjectConfirmation Method="urn:oasis:names:tc:SAML:2.0:cm:bearer">` +
		`<saml:SubjectConfirmationData NotBefore="` + date(time.Hour) + `" NotOnOrAfter="` + date(2*time.Hour) +
		`" Recipient="` + n.At.Issuer + `/token"/></saml:SubjectConfirmation>`
	twice := signedSAML(n, key, outsider, "grace",
		date(10*time.Minute), date(2*time.Hour), "</saml:Subject>", later+"</saml:Subject>")
	post(twice).Want(200)
	n.Clock.Advance(time.Hour)
	post(signedSAML(n, key, outsider, "grace")).Want(200) // which sweeps
	post(twice).Refuses(core.InvalidGrant, "used before")
}

func TestClientAssertionsRefuseEachFault(t *testing.T) {
	n := site(t, "")
	key, nobody := kit.Key("", core.RS256), client.Config{}
	app := n.Register(edgeauth.Client{ID: "app", Key: kit.JWK(key)})
	n.Register(edgeauth.Client{ID: "twin", Key: kit.JWK(key)})
	signed := func(changes kit.Claims) url.Values {
		return asserting(ownCredentials, kit.SignJWT(key, "", assertion(n, "app", "app", changes)))
	}
	valid := signed(kit.Claims{"jti": "1"})
	for _, c := range []struct {
		hint string
		form url.Values
	}{
		{"wrong credentials", asserting(valid, altered(valid.Get("client_assertion")))},
		{"wrong credentials", signed(kit.Claims{"sub": "nobody"})},
		{"subject must be", kit.With(valid, "client_id", "twin")},
		{"iss must be", signed(kit.Claims{"iss": "twin"})},
		{"audience", signed(kit.Claims{"aud": "https://other.example"})},
		{"expired", signed(kit.Claims{"exp": in(n, -1)})},
		{"bound to a key", signed(kit.Claims{"cnf": kit.Claims{"kid": "x"}})},
		{"typ", asserting(valid, kit.SignJWT(key, "oauth-authz-req+jwt", assertion(n, "app", "app", nil)))},
		{"client_assertion_type", kit.With(valid, "client_assertion_type", "other")},
		{"client_assertion_type", kit.With(valid, "client_assertion", "")},
		{"authenticates twice", kit.With(valid, "client_secret", app.ClientSecret)},
	} {
		n.Post("/token", nobody, c.form, nil).Refuses(core.InvalidClient, c.hint)
	}
	n.Post("/token", nobody, valid, nil).Want(200)
	n.Post("/token", nobody, valid, nil).Refuses(core.InvalidClient, "used before")
	n.Post("/token", nobody, signed(kit.Claims{"iss": "twin", "sub": "twin", "jti": "1"}), nil).Want(200)
	n.Post("/revoke", nobody, kit.With(signed(nil), "token", "x"), nil).Want(200)
}

func TestClientIsHeldToItsMethod(t *testing.T) {
	n := site(t, "")
	key, outside := kit.Key("", core.RS256), trustOutsider(n, core.ES256, edgeauth.TrustedIssuer{})
	const secretSent, secretJWT, keyJWT, keySAML, vouched = 1, 2, 4, 8, 16
	for index, c := range []struct {
		registration edgeauth.Client
		takes        int
	}{
		{edgeauth.Client{}, secretSent | secretJWT | keyJWT | keySAML},
		{edgeauth.Client{Auth: core.SecretBasic}, secretSent},
		{edgeauth.Client{Auth: core.SecretJWT}, secretJWT},
		{edgeauth.Client{Auth: core.PrivateKeyJWT}, keyJWT},
		{edgeauth.Client{Auth: "saml2-bearer"}, keySAML},
		{edgeauth.Client{AssertedBy: outsider}, vouched},
	} {
		id := fmt.Sprint("client-", index)
		c.registration.ID, c.registration.Key = id, kit.JWK(key)
		password := cmp.Or(n.Register(c.registration).ClientSecret, strings.Repeat("\x00", 32))
		macKey := kit.Must(core.NewSecretKey("", core.HS256, []byte(password)))
		for way, form := range map[int]url.Values{
			secretSent: kit.With(ownCredentials, "client_id", id, "client_secret", password),
			secretJWT:  asserting(ownCredentials, kit.SignJWT(macKey, "", assertion(n, id, id, nil))),
			keyJWT:     asserting(ownCredentials, kit.SignJWT(key, "", assertion(n, id, id, nil))),
			keySAML:    asserting(ownCredentials, signedSAML(n, key, id, id)),
			vouched:    asserting(ownCredentials, kit.SignJWT(outside, "", assertion(n, outsider, id, nil))),
			0:          kit.With(ownCredentials, "client_id", id),
		} {
			want := 401
			if c.takes&way != 0 {
				want = 200
			}
			if got := n.Post("/token", client.Config{}, form, nil); got.Status != want {
				t.Errorf("%+v, way %d: got %s", c.registration.Auth, way, got.Body)
			}
		}
	}
}

func TestOneOfFiftyUsesOfAnAssertionSucceeds(t *testing.T) {
	n := site(t, "")
	key := trustOutsider(n, core.RS256, edgeauth.TrustedIssuer{})
	grants := []core.GrantType{core.JWTBearer, core.SAMLBearer, core.TokenExchange, core.ClientCredentials}
	app := n.Register(edgeauth.Client{ID: "app", Key: kit.JWK(key), Grants: grants})
	for _, form := range []url.Values{
		bearerGrant(core.JWTBearer, kit.SignJWT(key, "", assertion(n, outsider, "grace", nil))),
		bearerGrant(core.SAMLBearer, signedSAML(n, key, outsider, "grace")),
		exchangeOf(signedSAML(n, key, outsider, "grace"), "subject_token_type", tokenType+"saml2"),
	} {
		wantOneWinner(t, 200, func() *testnode.Response { return n.Post("/token", app, form, nil) })
	}
	form := asserting(ownCredentials, kit.SignJWT(key, "", assertion(n, "app", "app", nil)))
	wantOneWinner(t, 200, func() *testnode.Response { return n.Post("/token", client.Config{}, form, nil) })
}
