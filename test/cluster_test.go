package test

import (
	"crypto/sha256"
	"fmt"
	"net/http"
	"net/url"
	"sync/atomic"
	"testing"
	"time"

	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/client"
	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/secret"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnats"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

// A site is two nodes behind one issuer URL, with a user, an app and an outside issuer.
type site struct {
	a, b          *testnode.Node
	app           client.Config
	key, outsider *core.Key
}

func newSite(t *testing.T, servers *testnats.Servers, settings string) *site {
	t.Helper()
	bucket := fmt.Sprintf("bucket = %q\n", secret.Text(6))
	s := &site{
		a:        testnode.Start(t, servers.Settings()+bucket+settings),
		key:      kit.Key("", core.ES256),
		outsider: kit.Key("", core.ES256),
	}
	s.b = s.a.Peer()
	s.a.AddUser("ada")
	s.app = s.b.App(edgeauth.Client{Grants: []core.GrantType{core.ClientCredentials, core.JWTBearer}})
	trustOutsider(s.a, s.outsider)
	return s
}

func (s *site) assertion() url.Values {
	assertion := outsiderAssertion(s.a, s.outsider, time.Now().Add(10*time.Minute))
	return kit.With(nil, "grant_type", string(core.JWTBearer), "assertion", assertion)
}

func (s *site) token(n *testnode.Node) *client.Token {
	n.T.Helper()
	return tokenIn(n.Post("/token", s.app, forItself, s.key), s.key)
}

func (s *site) withNonce(token *client.Token, nonce string) *http.Request {
	request := s.a.DPoP(s.a.Request("GET", "/whoami", ""), s.key, string(token.Value))
	hash := sha256.Sum256(token.Value)
	request.Header.Set("DPoP", kit.Must(jwt.SignDPoP(&core.DPoPProof{
		Signature: core.Signature{Key: s.key},
		ID:        secret.Text(12),
		Method:    "GET",
		URL:       request.URL.String(),
		IssuedAt:  s.a.Clock.Now(),
		TokenHash: hash[:],
		Nonce:     nonce,
	})))
	return request
}

func coapCode(t *testing.T, c *client.Client, url string) codes.Code {
	t.Helper()
	response, err := c.CoAP(t.Context(), client.CoAPRequest{URL: url})
	if err != nil {
		t.Fatal(err)
	}
	return response.Code
}

func TestCluster(t *testing.T) {
	t.Parallel()
	servers := testnats.Start(t, 3)
	for name, test := range map[string]func(*testing.T, *testnats.Servers){
		"what works once, works once at both nodes": testRaces,
		"any step can be taken at any node":         testAnyNode,
		"revocations and keys reach the other node": testFollowing,
		"an exchanged token ends at every node":     testExchangedTokenEndsEverywhere,
		"nonces work at any node":                   testNonces,
		"local replay checks give up just that":     testLocalReplay,
	} {
		t.Run(name, func(t *testing.T) { test(t, servers) })
	}
}

func testRaces(t *testing.T, servers *testnats.Servers) {
	s := newSite(t, servers, "")
	once := func(what string, won, lost int, send func(*testnode.Node) *testnode.Response) {
		t.Helper()
		var turn atomic.Int32
		winners := kit.Race(50, func() bool {
			got := send([]*testnode.Node{s.a, s.b}[turn.Add(1)%2])
			if got.Status != won && got.Status != lost {
				t.Errorf("%s: got %d %s", what, got.Status, got.Body)
			}
			return got.Status == won
		})
		if winners != 1 {
			t.Errorf("%s has worked %d times", what, winners)
		}
	}
	code := s.a.Consent("ada", testnode.Ask(s.app)).Get("code")
	for what, form := range map[string]url.Values{"a code": testnode.Redeem(code), "an assertion": s.assertion()} {
		once(what, 200, 400, func(n *testnode.Node) *testnode.Response { return n.Post("/token", s.app, form, nil) })
	}
	token := string(s.token(s.a).Value)
	for what, request := range map[string]*http.Request{
		"a DPoP proof":     s.a.DPoP(s.a.Request("GET", "/whoami", ""), s.key, token),
		"a signed request": s.a.Signed(s.a.Request("GET", "/whoami", ""), s.key, token),
		"a Jpop answer":    testnode.Jpop(s.a.Request("GET", "/whoami", ""), s.key, token, s.a.JpopNonce(), 1),
	} {
		once(what, 200, 401, func(n *testnode.Node) *testnode.Response { return n.Send(request.Clone(t.Context())) })
	}
	forOneClient := edgeauth.Enrolment{Allow: testnode.Allow("edge=read"), Uses: 1}
	enrolment := kit.Must(s.a.Admin().Enrol(t.Context(), forOneClient))
	once("an initial access token", 201, 401, func(n *testnode.Node) *testnode.Response {
		request := n.Request("POST", "/register", `{"grant_types":["client_credentials"]}`)
		request.Header.Set("Content-Type", "application/json")
		got := n.Send(testnode.Bearer(request, enrolment.Token))
		if got.Status == http.StatusTooManyRequests { // for the many wrong tokens
			got.Status = 401
		}
		return got
	})
}

func testAnyNode(t *testing.T, servers *testnats.Servers) {
	s := newSite(t, servers, "")
	atA, atB := s.a.Browser(), s.b.Browser()
	atB.Jar = atA.Jar
	consentPage := atB.SignIn(atA.Visit("/authorize", testnode.Ask(s.app)), "ada")
	code := atA.Submit(consentPage, "decision", "allow").Returned().Get("code")
	issued := s.b.Post("/token", s.app, testnode.Redeem(code), s.key).Want(200)
	refreshed := s.a.Post("/token", s.app, refreshWith(issued.Member("refresh_token")), s.key).Want(200)
	s.b.Whoami(refreshed, s.key).Want(200)
	kit.Check(s.b.Admin().SignOut(t.Context(), "ada"))
	s.b.Whoami(refreshed, s.key).Want(401, "revoked")

	device := s.a.Post("/device_authorization", s.app, nil, nil).Want(200)
	s.b.DecideDevice("ada", device.Member("user_code"), "allow").Want(200)
	poll := kit.With(nil, "grant_type", string(core.DeviceCode), "device_code", device.Member("device_code"))
	s.a.Post("/token", s.app, poll, s.key).Want(200)

	origins := []string{"coaps://" + s.a.At.CoAPS, "coaps://" + s.b.At.CoAPS, "coap://" + s.b.At.CoAP}
	for _, format := range allFormats {
		for _, tokenURL := range []string{"coaps://" + s.a.At.CoAPS + "/token", "coap://" + s.a.At.CoAP + "/token"} {
			config := s.a.Register(edgeauth.Client{ID: secret.Text(6), Format: format})
			config.CoAPTokenURL = tokenURL
			c := s.a.Client(config)
			s.b.Whoami(s.a.Post("/token", config, forItself, s.key).Want(200), s.key).Want(200)
			for _, origin := range origins {
				if code := coapCode(t, c, origin+"/whoami"); code != codes.Content {
					t.Errorf("%s from %s at %s: got %v", format, tokenURL, origin, code)
				}
			}
		}
	}
}

func testFollowing(t *testing.T, servers *testnats.Servers) {
	s := newSite(t, servers, "")
	token := s.token(s.a)
	present(s.b, token).Want(200)
	kit.Must(s.a.Admin().RevokeToken(t.Context(), token.Value))
	waitUntilRevoked(s.b, token)
	s.b.Restart()
	s.b.Clock.Advance(3 * time.Second)
	present(s.b, token).Want(401, "revoked")

	// Only b knows this token, and a removes its client.
	rs := testnode.Start(t, lampFollowing(s.a))
	dimmer := s.a.Register(edgeauth.Client{ID: "dimmer", Allow: testnode.Allow("lamp=dim")})
	token = tokenIn(s.b.Post("/token", dimmer, forItself, s.key), s.key)
	present(rs, token).Want(200)
	kit.Check(s.a.Admin().RemoveClient(t.Context(), "dimmer"))
	s.b.Post("/token", dimmer, forItself, s.key).Want(401)
	waitUntilRevoked(rs, token)

	old, early := signingKey(s.a), s.token(s.a)
	report := kit.Must(s.b.Admin().RotateKeys(t.Context(), edgeauth.Rotation{After: after(0)}))
	if signingKey(s.b) != old {
		t.Fatalf("the new key signs before the other node can have it: %+v", report)
	}
	s.b.Clock.Advance(5 * time.Second)
	next := signingKey(s.b)
	kit.Eventually(t, "the new key", func() bool {
		return len(kit.Must(s.a.Admin().Keys(t.Context()))) == len(kit.Must(s.b.Admin().Keys(t.Context())))
	})
	s.a.Send(s.a.Request("GET", "/jwks", "")).Want(200, old, next)
	token = s.token(s.b)
	present(s.a, token).Want(200)
	present(s.b, early).Want(200)

	kit.Must(s.b.Admin().RevokeKey(t.Context(), next))
	latest := s.token(s.b)
	s.a.Post("/revoke", s.app, kit.With(nil, "token", string(latest.Value)), nil).Want(200)
	present(s.a, latest).Want(401, "revoked")
	present(s.a, s.token(s.b)).Want(200)
	present(s.a, token).Want(401)
	if next == old {
		t.Error("the key has not been rotated")
	}
}

func testExchangedTokenEndsEverywhere(t *testing.T, servers *testnats.Servers) {
	s := newSite(t, servers, "")
	rs := testnode.Start(t, lampFollowing(s.a))
	bridge := s.a.Register(edgeauth.Client{
		ID:     "bridge",
		Allow:  testnode.Allow("edge=read", "lamp=read"),
		Grants: []core.GrantType{core.ClientCredentials, core.TokenExchange},
	})
	first := s.a.Post("/token", bridge, kit.With(forItself, "audience", "edge"), s.key).Want(200).Member("access_token")
	exchangeAtB := func(audience string) *client.Token {
		form := kit.With(nil, "grant_type", string(core.TokenExchange), "audience", audience,
			"subject_token", first, "subject_token_type", "urn:ietf:params:oauth:token-type:access_token")
		return tokenIn(s.b.Post("/token", bridge, form, s.key), s.key)
	}
	forEdge := exchangeAtB("edge")
	forLamp := exchangeAtB("lamp")
	present(s.a, forEdge).Want(200)
	present(rs, forLamp).Want(200)

	kit.Must(s.a.Admin().RevokeToken(t.Context(), []byte(first)))
	present(s.a, forEdge).Want(401, "revoked")
	waitUntilRevoked(s.b, forEdge)
	waitUntilRevoked(rs, forLamp) // which only b can list
}

func testNonces(t *testing.T, servers *testnats.Servers) {
	s := newSite(t, servers, "[dpop]\nrequire_nonce = true")
	minted := kit.Must(s.a.Admin().Mint(t.Context(), edgeauth.MintRequest{ClientID: "app", Key: kit.JWK(s.key)}))
	token := &client.Token{Value: minted.Token, Key: s.key}
	nonce := present(s.a, token).Want(401, "use_dpop_nonce").Header.Get("DPoP-Nonce")
	s.b.Send(s.withNonce(token, nonce)).Want(200)
	s.b.Send(s.withNonce(token, nonce[:24]+nonce[:24])).Want(401, "use_dpop_nonce")
	answerAtB := func(nonce string) *testnode.Response {
		return s.b.Send(testnode.Jpop(s.b.Request("GET", "/whoami", ""), s.key, string(token.Value), nonce, 1))
	}
	answerAtB(s.a.JpopNonce()).Want(200)
	answerAtB(newSite(t, servers, "").a.JpopNonce()).Want(401, "stale or unknown")
}

func testLocalReplay(t *testing.T, servers *testnats.Servers) {
	s := newSite(t, servers, "replay = 'local'\n[dpop]\nrequire_nonce = true")
	token := &client.Token{Value: mintAt(s.a, edgeauth.MintRequest{ClientID: "app", Key: kit.JWK(s.key)}), Key: s.key}
	request := s.withNonce(token, present(s.a, token).Want(401).Header.Get("DPoP-Nonce"))
	for _, n := range []*testnode.Node{s.a, s.b} {
		n.Send(request).Want(200)
		n.Send(request).Want(401, "replay")
	}
	// Another node's nonce does not show that the proof is younger than this process.
	s.b.Restart()
	s.b.Send(s.withNonce(token, s.b.Send(request).Want(401, "use_dpop_nonce").Header.Get("DPoP-Nonce"))).Want(200)
}
