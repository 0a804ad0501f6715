package issuer_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/client"
	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
)

// A pipeline has the client app, and the resources front, back and hidden. Front may exchange its
// tokens for the other two, of which hidden is pairwise.
type pipeline struct {
	*testnode.Node
	app, front, back, hidden client.Config
	key                      *core.Key
}

func newPipeline(t *testing.T, format core.Format) *pipeline {
	p := &pipeline{Node: site(t, ""), key: kit.Key("", core.ES256)}
	p.back = addResource(p.Node, edgeauth.Resource{Audience: "back", Format: format})
	p.hidden = addResource(p.Node, edgeauth.Resource{Audience: "hidden", Format: format, Pairwise: true})
	onward := testnode.Allow("back=read", "hidden=read")
	p.front = addResource(p.Node, edgeauth.Resource{Audience: "front", Exchange: onward})
	p.app = p.App(edgeauth.Client{Allow: testnode.Allow("edge=read", "front=read"), Grants: exchanging})
	return p
}

func (p *pipeline) passOn(issued *testnode.Response, audience string) *testnode.Response {
	p.T.Helper()
	return p.Post("/token", p.front, exchangeOfOwn(issued, "audience", audience), p.key).Want(200)
}

func (p *pipeline) wantActive(resource client.Config, issued *testnode.Response, active bool) {
	p.T.Helper()
	token := issued.Member("access_token")
	answer := p.Post("/introspect", resource, kit.With(nil, "token", token), nil)
	answer.Want(200, fmt.Sprintf(`"active":%t`, active))
	if answer.Member("src") != "" {
		p.T.Fatalf("introspection shows the token's sources: %s", answer.Body)
	}
	if verdict := kit.Must(p.Admin().Verify(p.T.Context(), []byte(token), "")); verdict.Valid != active {
		p.T.Fatalf("got %+v from the operator's check, want valid to be %t", verdict, active)
	}
}

func TestRevocationReachesExchangedTokens(t *testing.T) {
	causes := map[string]func(p *pipeline, first *testnode.Response) error{
		"client removed": func(p *pipeline, _ *testnode.Response) error {
			return p.Admin().RemoveClient(p.T.Context(), "app")
		},
		"token revoked": func(p *pipeline, first *testnode.Response) error {
			_, err := p.Admin().RevokeToken(p.T.Context(), []byte(first.Member("access_token")))
			return err
		},
	}
	for _, format := range []core.Format{core.JWT, core.CWT, core.Reference} {
		for name, revoke := range causes {
			t.Run(fmt.Sprint(format, ", ", name), func(t *testing.T) {
				p := newPipeline(t, format)
				other := p.App(edgeauth.Client{ID: "other", Allow: testnode.Allow("front=read")})
				first := signedIn(p.Node, p.app, p.key, "audience", "front")
				forBack := p.passOn(first, "back")
				forHidden := p.passOn(first, "hidden")
				unrelated := p.passOn(signedIn(p.Node, other, p.key), "hidden")
				p.Restart() // so that the issuer remembers none of them
				p.wantActive(p.back, forBack, true)
				p.wantActive(p.hidden, forHidden, true)

				if err := revoke(p, first); err != nil {
					t.Fatal(err)
				}
				p.wantActive(p.back, forBack, false)
				p.wantActive(p.hidden, forHidden, false)
				p.wantActive(p.hidden, unrelated, true)
			})
		}
	}
}

func TestRevocationGoesDownAChainAndNotUp(t *testing.T) {
	p := newPipeline(t, core.JWT)
	chain := []*testnode.Response{p.Post("/token", p.app, kit.With(ownCredentials, "audience", "edge"), p.key)}
	for len(chain) < 4 {
		chain = append(chain, p.Post("/token", p.app, exchangeOfOwn(chain[len(chain)-1]), p.key).Want(200))
	}
	p.Restart()
	p.Post("/revoke", p.app, kit.With(nil, "token", chain[1].Member("access_token")), nil).Want(200)
	p.Whoami(chain[0], p.key).Want(200)
	for _, issued := range chain[1:] {
		p.Whoami(issued, p.key).Want(401, "revoked")
		p.Post("/token", p.app, exchangeOfOwn(issued), p.key).Refuses(core.InvalidRequest, "revoked")
	}
}

func TestChainOfExchangesIsBounded(t *testing.T) {
	p := newPipeline(t, core.JWT)
	first := p.Post("/token", p.app, kit.With(ownCredentials, "audience", "edge"), p.key)
	last := first
	for range 100 {
		last = p.Post("/token", p.app, exchangeOfOwn(last), p.key).Want(200)
	}
	p.Post("/token", p.app, exchangeOfOwn(last), p.key).Refuses(core.InvalidRequest, "more than 100")
	p.Whoami(last, p.key).Want(200)
	p.Post("/token", p.app, exchangeOfOwn(first), p.key).Want(200)
}

func TestRemovingAClientEndsWhatWasExchangedFromItsClocklessToken(t *testing.T) {
	n := site(t, "")
	addResource(n, edgeauth.Resource{Audience: "valve", Clockless: true})
	key := kit.Key("", core.ES256)
	allow := testnode.Allow("valve=read", "edge=read")
	sensor := n.Register(edgeauth.Client{Allow: allow})
	bridge := n.Register(edgeauth.Client{ID: "bridge", Allow: allow, Grants: exchanging})
	first := n.Post("/token", sensor, kit.With(ownCredentials, "audience", "valve"), key)
	exchanged := n.Post("/token", bridge, exchangeOfOwn(first, "audience", "edge"), key)
	n.Whoami(exchanged, key).Want(200)
	kit.Check(n.Admin().RemoveClient(t.Context(), sensor.ClientID))
	n.Whoami(exchanged, key).Want(401, "revoked")
}

func TestTokenEndsWithItsActor(t *testing.T) {
	p := newPipeline(t, core.JWT)
	p.AddUser("bob")
	subject := signedIn(p.Node, p.app, p.key, "audience", "edge")
	code := p.Consent("bob", testnode.Ask(p.app, "audience", "edge")).Get("code")
	actor := p.Post("/token", p.app, testnode.Redeem(code), p.key).Want(200)
	delegated := p.Post("/token", p.app, withActor(exchangeOfOwn(subject), actor.Member("access_token")), p.key)
	wantClaims(t, delegated, `"act":{"sub":"bob"}`)
	p.Whoami(delegated, p.key).Want(200)

	kit.Check(p.Admin().RemoveUser(t.Context(), "bob"))
	p.Whoami(delegated, p.key).Want(401, "revoked")
	p.Whoami(subject, p.key).Want(200)
}

func TestManyExchangesRevokeNothing(t *testing.T) {
	p := newPipeline(t, core.JWT)
	first := signedIn(p.Node, p.app, p.key, "audience", "front")
	var exchanged []*testnode.Response
	for range 70 {
		exchanged = append(exchanged, p.passOn(first, "back"))
	}
	p.Post("/token", p.app, refreshOf(first), p.key).Want(200)
	p.wantActive(p.front, first, true)
	p.wantActive(p.back, exchanged[0], true)
	p.wantActive(p.back, exchanged[69], true)

	p.Restart()
	kit.Check(p.Admin().SignOut(t.Context(), "ada"))
	p.wantActive(p.back, exchanged[0], false)
	p.wantActive(p.back, exchanged[69], false)
}

func TestConcurrentExchangesOfOneTokenAllSucceed(t *testing.T) {
	p := newPipeline(t, core.JWT)
	form := exchangeOfOwn(signedIn(p.Node, p.app, p.key, "audience", "front"), "audience", "back")
	if served := kit.Race(50, func() bool { return p.Post("/token", p.front, form, nil).Status == 200 }); served != 50 {
		t.Fatalf("%d of 50 succeeded", served)
	}
}

func TestPairwiseResourceCannotLinkTheSources(t *testing.T) {
	p := newPipeline(t, core.JWT)
	first := signedIn(p.Node, p.app, p.key, "audience", "front")
	claimsOf := func(issued *testnode.Response) *testnode.Response {
		return &testnode.Response{Body: kit.Payload(issued.Member("access_token"))}
	}
	id := claimsOf(first).Member("jti")
	if sources := claimsOf(p.passOn(first, "back")).Member("src"); sources != id {
		t.Fatalf("got the sources %q, want %q", sources, id)
	}
	one := claimsOf(p.passOn(first, "hidden"))
	two := claimsOf(p.passOn(first, "hidden"))
	if strings.Contains(one.Body, id[:8]) || one.Member("src") == two.Member("src") {
		t.Fatalf("%s and %s can be linked to %s", one.Body, two.Body, id)
	}
}

func TestTokenFromAPairwiseOneDoesNotShowIt(t *testing.T) {
	p := newPipeline(t, core.JWT)
	service := p.Register(edgeauth.Client{Allow: testnode.Allow("hidden=read", "edge=read"), Grants: exchanging})
	first := p.Post("/token", service, kit.With(ownCredentials, "audience", "hidden"), p.key)
	family := (&testnode.Response{Body: kit.Payload(first.Member("access_token"))}).Member("jti")[:8]
	second := p.Post("/token", service, exchangeOfOwn(first, "audience", "edge"), p.key)
	third := p.Post("/token", service, exchangeOfOwn(second), p.key)
	for _, issued := range []*testnode.Response{second, third} {
		if payload := kit.Payload(issued.Member("access_token")); strings.Contains(payload, family) {
			t.Fatalf("%s shows the family %s", payload, family)
		}
		p.Whoami(issued, p.key).Want(200)
	}
	p.Restart()
	p.Post("/revoke", service, kit.With(nil, "token", first.Member("access_token")), nil).Want(200)
	p.Whoami(second, p.key).Want(401, "revoked")
	p.Whoami(third, p.key).Want(401, "revoked")
}
