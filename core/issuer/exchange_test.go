package issuer_test

import (
	"crypto/sha256"
	"fmt"
	"net/url"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
	"github.com/edgeauth/edgeauth/internal/wire/b64"
	"github.com/edgeauth/edgeauth/tokens/cwt"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

const tokenType = "urn:ietf:params:oauth:token-type:"

var exchanging = []core.GrantType{core.TokenExchange, core.ClientCredentials}

func exchangeOf(subject string, changes ...string) url.Values {
	form := url.Values{
		"grant_type":         {string(core.TokenExchange)},
		"subject_token":      {subject},
		"subject_token_type": {tokenType + "jwt"},
	}
	return kit.With(form, changes...)
}

func exchangeOfOwn(issued *testnode.Response, changes ...string) url.Values {
	form := exchangeOf(issued.Want(200).Member("access_token"), "subject_token_type", tokenType+"access_token")
	return kit.With(form, changes...)
}

func withActor(form url.Values, actor string) url.Values {
	return kit.With(form, "actor_token", actor, "actor_token_type", tokenType+"jwt")
}

// The RFC prints no keys, so its claims are signed anew. Its dates, of 2015, move on by 500,000,000 s.
func TestExchangesOfRFC8693AppendixA(t *testing.T) {
	_, appendix, _ := strings.Cut(kit.Spec(t, "rfc8693.txt"), "A.1.1.TokenExchangeRequestInthe")
	n := site(t, "issuer = 'https://as.example.com'")
	n.At.Issuer = "https://" + n.At.HTTPS
	const audience = "urn:example:cooperation-context"
	addResource(n, edgeauth.Resource{Audience: audience, AllowBearer: true})
	allow := testnode.Allow(audience + "=orders,profile,history,status,feed")
	original := edgeauth.TrustedIssuer{Issuer: "https://original-issuer.example.net", Allow: allow}
	key := trustOutsider(n, core.ES256, original)
	app := n.Register(edgeauth.Client{Allow: allow, Grants: exchanging})
	var tokens []string
	for _, found := range regexp.MustCompile(`_token=(eyJ[\w-]+\.[\w-]+\.)`).FindAllStringSubmatch(appendix, 3) {
		unexpired := strings.ReplaceAll(kit.Payload(found[1]), ":1441", ":1941")
		tokens = append(tokens, kit.SignBytes(key, "", []byte(unexpired)))
	}
	n.Clock.Set(time.Unix(1941910010, 0))

	// Unlike the RFC's, a new token ends with the old one.
	issued := n.Post("/token", app, exchangeOf(tokens[0], "audience", audience), nil)
	issued.Want(200, `"token_type":"Bearer"`, `"issued_token_type":"`+tokenType+`access_token"`, `"expires_in":590`)
	wantClaims(t, issued, `"iss":"https://as.example.com"`, `"aud":"`+audience+`"`)
	wantClaims(t, issued, `"sub":"bdc@example.net"`, `"scope":"orders profile history"`)

	delegated := exchangeOf(tokens[1], "audience", audience, "requested_token_type", tokenType+"jwt")
	issued = n.Post("/token", app, withActor(delegated, tokens[2]), nil)
	issued.Want(200, `"issued_token_type":"`+tokenType+`jwt"`, `"expires_in":50`)
	wantClaims(t, issued, `"sub":"user@example.net"`, `"scope":"status feed"`, `"act":{"sub":"admin@example.net"`)
}

func TestExchangeRefusesEachFault(t *testing.T) {
	n := site(t, "")
	addResource(n, edgeauth.Resource{Audience: "lamp", Format: core.CWT})
	key := trustOutsider(n, core.ES256, edgeauth.TrustedIssuer{})
	rival := trustOutsider(n, core.ES256, edgeauth.TrustedIssuer{Issuer: "rival"})
	allow := testnode.Allow("edge=read,write", "lamp=read")
	app := n.Register(edgeauth.Client{ID: "app", Allow: allow, Grants: append(exchanging, core.JWTBearer)})
	signed := func(subject string, changes kit.Claims) string {
		return kit.SignJWT(key, "at+jwt", assertion(n, outsider, subject, changes))
	}
	valid := exchangeOf(signed("grace", nil))
	guarded := exchangeOf(signed("grace", kit.Claims{"may_act": kit.Claims{"sub": "admin"}}))
	consumed := kit.SignJWT(key, "", assertion(n, outsider, "grace", nil))
	n.Post("/token", app, bearerGrant(core.JWTBearer, consumed), nil).Want(200)
	for _, c := range []struct {
		hint string
		form url.Values
	}{
		{"must come together", kit.With(valid, "subject_token", "")},
		{"must come together", kit.With(valid, "subject_token_type", "")},
		{"actor_token and", kit.With(valid, "actor_token_type", tokenType+"jwt")},
		{"not supported", kit.With(valid, "subject_token_type", tokenType+"refresh_token")},
		{"is not supported; ask for", kit.With(valid, "requested_token_type", tokenType+"saml2")},
		{"subject_token: the signature", exchangeOf(altered(signed("grace", nil)))},
		{"actor_token: the assertion expired", withActor(valid, signed("admin", kit.Claims{"exp": in(n, 0)}))},
		{"audience", exchangeOf(signed("grace", kit.Claims{"aud": "https://other.example"}))},
		{"typ", exchangeOf(kit.SignJWT(key, "logout+jwt", assertion(n, outsider, "grace", nil)))},
		{"used before", exchangeOf(consumed)},
		{"no format", exchangeOf("!")},
		{"does not prove", exchangeOf(signed("grace", kit.Claims{"cnf": kit.Claims{"jkt": testnode.Challenge}}))},
		{"may_act", guarded},
		{"may_act", withActor(guarded, signed("other", nil))},
		{"may_act", withActor(guarded, kit.SignJWT(rival, "", assertion(n, "rival", "admin", nil)))},
		{"itself delegated", withActor(valid, signed("admin", kit.Claims{"act": kit.Claims{"sub": "x"}}))},
	} {
		n.Post("/token", app, c.form, nil).Refuses(core.InvalidRequest, c.hint)
	}
	n.Post("/token", app, kit.With(valid, "scope", "write"), nil).Refuses(core.InvalidScope, "'write'")
	n.Post("/token", app, kit.With(valid, "audience", "lamp"), nil).Refuses(core.InvalidTarget, "lamp")
	for range 2 { // an exchange does not consume a JWT
		n.Post("/token", app, valid, nil).Want(200, `"expires_in":300`)
	}
	n.Post("/token", app, withActor(guarded, signed("admin", kit.Claims{"exp": in(n, 20)})), nil).
		Want(200, `"expires_in":20`)
	n.Post("/token", app, exchangeOf(signed("grace", kit.Claims{"may_act": kit.Claims{"sub": "app"}})), nil).Want(200)
}

func TestChainOfActorsInEveryFormat(t *testing.T) {
	n := site(t, "")
	api := addResource(n, edgeauth.Resource{Audience: "api"})
	allow := testnode.Allow("api=read")
	outside, key := trustOutsider(n, core.ES256, edgeauth.TrustedIssuer{Allow: allow}), kit.Key("", core.ES256)
	for _, format := range []core.Format{core.JWT, core.CWT, core.Reference} {
		app := n.Register(edgeauth.Client{ID: string(format), Format: format, Allow: allow, Grants: exchanging})
		actor := func(number int) string {
			return kit.SignJWT(outside, "", assertion(n, outsider, fmt.Sprint("a", number), nil))
		}
		issued := n.Post("/token", app, exchangeOf(kit.SignJWT(outside, "", assertion(n, outsider, "grace", nil))), key)
		for number := range core.MaxActors {
			issued = n.Post("/token", app, withActor(exchangeOfOwn(issued), actor(number)), key)
		}
		n.Post("/token", app, withActor(exchangeOfOwn(issued), actor(9)), key).
			Refuses(core.InvalidRequest, "longer than 8")
		issued = n.Post("/token", app, exchangeOfOwn(issued), key) // impersonation keeps the chain
		said := n.Post("/introspect", api, kit.With(nil, "token", issued.Member("access_token")), nil)
		said.Want(200, `"sub":"grace"`, `"idp":"`+outsider)
		latestFirst := said.Member("act", "sub") == "a7" && said.Member("act", "act", "sub") == "a6"
		if !latestFirst || said.Member("act", "iss") != outsider || strings.Count(said.Body, `"act"`) != 8 {
			t.Errorf("%s: got %s", format, said.Body)
		}
	}
}

func TestOnlyTheHolderExchangesABoundToken(t *testing.T) {
	n := site(t, "")
	addResource(n, edgeauth.Resource{Audience: "sensor", Format: core.CWT})
	app := n.App(edgeauth.Client{Allow: testnode.Allow("edge=read,write", "sensor=read,write"), Grants: exchanging})
	key := kit.Key("", core.ES256)
	old := signedIn(n, app, key, "audience", "edge", "scope", "read")
	valid := exchangeOfOwn(old, "audience", "sensor", "ace_profile", "coap_dtls")
	n.Clock.Advance(20 * time.Minute)
	n.Post("/token", app, valid, nil).Refuses(core.InvalidRequest, "does not prove")
	n.Post("/token", app, valid, kit.Key("", core.ES256)).Refuses(core.InvalidRequest, "another key")
	n.Post("/token", app, kit.With(valid, "scope", "write"), key).Refuses(core.InvalidScope, "'write'")
	n.Post("/token", app, kit.With(valid, "requested_token_type", tokenType+"jwt"), key).
		Refuses(core.InvalidTarget, "only the format cwt")
	n.Post("/token", app, valid, key).
		Want(200, `"access_token":"2D3Q`, `"token_type":"pop"`, `"expires_in":2400`, `"scope":"read"`, `"kty":"oct"`)
	asCWT := n.Post("/token", app, exchangeOfOwn(old, "requested_token_type", tokenType+"cwt"), key)
	n.Whoami(asCWT, key).Want(200, `"format":"cwt"`)
	n.Post("/revoke", app, kit.With(nil, "token", old.Member("access_token")), nil).Want(200)
	n.Post("/token", app, valid, key).Refuses(core.InvalidRequest, "revoked")

	own := n.As(kit.Named(nil, "app"))
	certified := n.SendThrough(own, n.Form("/token", app, "grant_type=client_credentials&audience=edge"))
	form := exchangeOfOwn(certified).Encode()
	n.Send(n.DPoP(n.Form("/token", app, form), key, "")).Refuses(core.InvalidRequest, "shows none")
	n.SendThrough(n.As(kit.Named(nil, "app")), n.Form("/token", app, form)).
		Refuses(core.InvalidRequest, "another certificate")
	n.SendThrough(own, n.Form("/token", app, form)).Want(200)

	old = n.Post("/token", app, kit.With(ownCredentials, "audience", "edge"), nil)
	form = exchangeOfOwn(old, "client_id", "app", "client_secret", app.ClientSecret).Encode()
	signed := func(key *core.Key) *testnode.Response {
		hash := sha256.Sum256([]byte(form))
		coverBody := func(proof *core.PoPProof) { proof.BodyHash = hash[:] }
		return n.Send(n.Signed(n.Form("/token", app, form), key, old.Member("access_token"), coverBody))
	}
	n.Post("/token", app, exchangeOfOwn(old), nil).Refuses(core.InvalidRequest, "does not prove")
	signed(kit.Key("", core.HS256)).Refuses(core.InvalidRequest, "does not verify")
	shared := kit.Must(jwt.ParseKey([]byte(old.Member("cnf", "jwk"))))
	signed(shared).Want(200)
	n.Clock.Advance(time.Hour)
	signed(shared).Refuses(core.InvalidRequest, "expired")
}

func TestResourceServerExchangesItsOwnTokensByPolicy(t *testing.T) {
	n := site(t, "")
	addResource(n, edgeauth.Resource{Audience: "back"})
	policy, key := testnode.Allow("back=read"), kit.Key("", core.ES256)
	shared := kit.Must(n.Admin().AddResource(t.Context(), edgeauth.Resource{Audience: "front", Exchange: policy}))
	front, plain := n.Config(shared.Credentials), addResource(n, edgeauth.Resource{Audience: "plain"})
	hidden := addResource(n, edgeauth.Resource{Audience: "hidden", Pairwise: true, Exchange: policy})
	allow := testnode.Allow("front=read,write", "plain=read", "hidden=read", "back=read")
	app := n.App(edgeauth.Client{Allow: allow, Grants: exchanging})
	tokenFor := func(audience string) url.Values { return exchangeOfOwn(signedIn(n, app, key, "audience", audience)) }

	n.Post("/token", plain, tokenFor("plain"), nil).Refuses(core.UnauthorizedClient, "token-exchange")
	n.Post("/token", front, tokenFor("back"), nil).Refuses(core.InvalidRequest, "issued for it")
	n.Post("/token", front, kit.With(tokenFor("front"), "scope", "write"), nil).Refuses(core.InvalidScope, "'write'")
	n.Post("/token", hidden, tokenFor("hidden"), nil).Refuses(core.InvalidRequest, "pairwise")
	wantClaims(t, n.Post("/token", front, tokenFor("front"), nil), `"sub":"ada"`, `"aud":"back"`, `"client_id":"front"`)
	pairwise := n.Post("/token", app, kit.With(ownCredentials, "audience", "hidden"), key)
	wantClaims(t, n.Post("/token", app, exchangeOfOwn(pairwise, "audience", "back"), key), `"sub":"app"`)

	for name, want := range map[string]int{"front": 200, "other": 400} {
		guarded := n.Register(edgeauth.Client{ID: "for-" + name, Allow: allow, MayAct: name, Format: core.CWT})
		subject := n.Post("/token", guarded, kit.With(ownCredentials, "audience", "front"), nil)
		n.Post("/token", front, exchangeOfOwn(subject), nil).Want(want)
	}

	// The keys that it shares with the issuer let it make tokens, which must earn nothing.
	claims := &core.Claims{
		Issuer:       n.At.Issuer,
		Subject:      "ada",
		ClientID:     "app",
		Audience:     []string{"front"},
		Scope:        core.Rights("read"),
		ID:           "Zm9yZ2Vk",
		IssuedAt:     n.Clock.Now(),
		Expires:      n.Clock.Now().Add(time.Hour),
		Confirmation: core.Confirmation{Key: kit.Key("", core.HS256)},
	}
	protection := core.Protection{
		Signing:    kit.Must(jwt.ParseKey(shared.MACKey)),
		Encryption: kit.Must(jwt.ParseKey(shared.Key)),
	}
	for _, forged := range []string{
		string(kit.Must(jwt.Codec{}.Seal(t.Context(), claims, protection))),
		b64.Encode(kit.Must(cwt.Codec{}.Seal(t.Context(), claims, protection))),
	} {
		n.Post("/token", front, exchangeOf(forged), nil).Refuses(core.InvalidRequest, "not signed")
	}
	signed := exchangeOfOwn(signedIn(n, app, nil, "audience", "front"))
	n.Restart()
	n.Post("/token", front, signed, nil).Want(200)
}

func TestChangeOfAudienceStaysWithinTheSubject(t *testing.T) {
	n := site(t, "")
	addResource(n, edgeauth.Resource{Audience: "lamp"})
	n.AddUser("reader", "edge=read")
	outside, key := trustOutsider(n, core.ES256, edgeauth.TrustedIssuer{}), kit.Key("", core.ES256)
	app := n.App(edgeauth.Client{Allow: testnode.Allow("edge=read", "lamp=read"), Grants: exchanging})
	readersCode := n.Consent("reader", testnode.Ask(app)).Get("code")
	readers := n.Post("/token", app, exchangeOfOwn(n.Post("/token", app, testnode.Redeem(readersCode), key)), key)
	graces := n.Post("/token", app, exchangeOf(kit.SignJWT(outside, "", assertion(n, outsider, "grace", nil))), key)
	adasCode := n.Consent("ada", testnode.Ask(app, "audience", "edge")).Get("code")
	adas := n.Post("/token", app, testnode.Redeem(adasCode), key)
	sensors := n.Post("/token", n.Register(edgeauth.Client{}), ownCredentials, key)
	for _, issued := range []*testnode.Response{readers, graces, adas, sensors} {
		n.Post("/token", app, exchangeOfOwn(issued, "audience", "lamp"), key).Refuses(core.InvalidTarget, "lamp")
	}
	kit.Check(n.Admin().RemoveUser(t.Context(), "reader"))
	kit.Check(n.Admin().RemoveTrustedIssuer(t.Context(), outsider))
	n.Post("/token", app, exchangeOfOwn(readers), key).Refuses(core.InvalidRequest, "revoked") // with its grant
	n.Post("/token", app, exchangeOfOwn(graces), key).Refuses(core.InvalidRequest, "no longer trusted")
}

func TestPairwiseResourceLearnsNoNames(t *testing.T) {
	n := site(t, "")
	addResource(n, edgeauth.Resource{Audience: "hidden", Pairwise: true})
	allow := testnode.Allow("hidden=read")
	app, subjects := n.Register(edgeauth.Client{Allow: allow, Grants: exchanging}), map[string]bool{}
	for _, name := range []string{"login.one", "login.two"} {
		key := trustOutsider(n, core.ES256, edgeauth.TrustedIssuer{Issuer: name, Allow: allow})
		subject := kit.SignJWT(key, "", assertion(n, name, "grace@", nil))
		actor := kit.SignJWT(key, "", assertion(n, name, "admin@", nil))
		form := withActor(exchangeOf(subject), actor)
		payload := &testnode.Response{Body: kit.Payload(n.Post("/token", app, form, nil).Member("access_token"))}
		subjects[payload.Member("sub")] = true
		showsName := strings.Contains(payload.Body, "@") || strings.Contains(payload.Body, name)
		if showsName || payload.Member("act", "sub") == "" {
			t.Errorf("got %s", payload.Body)
		}
	}
	if len(subjects) != 2 {
		t.Error("namesakes at two issuers got one subject")
	}
}

func TestRefusedExchangeConsumesNoAssertion(t *testing.T) {
	n := site(t, "")
	key, app := trustOutsider(n, core.RS256, edgeauth.TrustedIssuer{}), n.Register(edgeauth.Client{Grants: exchanging})
	subject := signedSAML(n, key, outsider, "grace")
	valid := exchangeOf(subject, "subject_token_type", tokenType+"saml2",
		"actor_token_type", tokenType+"saml2", "actor_token", signedSAML(n, key, outsider, "admin"))
	n.Post("/token", app, kit.With(valid, "actor_token", subject), nil).Refuses(core.InvalidRequest, "cannot be both")
	longLived := signedSAML(n, key, outsider, "admin", `NotOnOrAfter="2`, `NotOnOrAfter="3`)
	n.Post("/token", app, kit.With(valid, "actor_token", longLived), nil).Refuses(core.InvalidRequest, "24 hours")
	n.Post("/token", app, valid, nil).Want(200)
}
