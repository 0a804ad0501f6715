package test

import (
	"errors"
	"log/slog"
	"maps"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/client"
	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
)

func TestProofsFromBeforeARestartAreRefused(t *testing.T) {
	for _, lead := range []time.Duration{-20 * time.Second, 0, time.Second, 5 * time.Second, 30 * time.Second} {
		n := testnode.Start(t, "")
		config := n.Register(edgeauth.Client{})
		config.Now = func() time.Time { return n.Clock.Now().Add(lead) }
		token, fast := kit.Must(n.Client(config).HTTPToken(t.Context())), *n
		fast.Clock = kit.NewClock()
		fast.Clock.Set(config.Now())
		requests := []*http.Request{
			fast.DPoP(n.Request("GET", "/whoami", ""), token.Key, string(token.Value)), fast.Signed(n.Request("GET", "/whoami", ""), token.Key, string(token.Value)),
		}
		for _, request := range requests {
			n.Send(request).Want(200)
		}
		signing := config
		signing.Proof = core.PoP
		honest := []*client.Client{n.Client(config), n.Client(signing)}
		for range 3 { // a second restart must not forget the first
			for _, c := range honest {
				n.SendThrough(c.HTTP(), n.Request("GET", "/whoami", "")).Want(200)
			}
			n.Restart()
			n.Send(requests[0]).Want(401, "use_dpop_nonce")
			n.Send(requests[1]).Want(401, "cannot rule out a replay")
		}
		n.Clock.Advance(lead + 2*time.Second + lead.Abs())
		present(n, token).Want(200)
	}
}

func TestProofsAheadCostAFewWritesAtMost(t *testing.T) {
	n := testnode.Start(t, "")
	token, fast, writes := kit.Must(n.Client(n.Register(edgeauth.Client{})).HTTPToken(t.Context())), *n, 0
	fast.Clock = kit.NewClock()
	for lead := range time.Duration(31) {
		before := snapshot(n.Dir)
		fast.Clock.Set(n.Clock.Now().Add(lead * time.Second))
		if present(&fast, token).Want(200); !maps.Equal(before, snapshot(n.Dir)) {
			writes++
		}
	}
	if writes != 3 {
		t.Errorf("there were %d writes", writes)
	}
}

// A clocked node has a client that shares its clock and trusts its certificate at any date.
type clocked struct {
	*testnode.Node
	config client.Config
	log    *syncBuffer
}

func startClocked(t *testing.T) clocked {
	log := new(syncBuffer)
	n := testnode.Start(t, "", edgeauth.WithLogger(slog.New(slog.NewTextHandler(log, nil))))
	return clocked{n, n.Register(edgeauth.Client{}), log}
}

func (n clocked) token() *client.Token { return kit.Must(n.Client(n.config).HTTPToken(n.T.Context())) }

func (n clocked) isValid(token []byte) bool {
	return kit.Must(n.Admin().Verify(n.T.Context(), token, "")).Valid
}

func (n clocked) wantProblem(text string) {
	n.T.Helper()
	if problem := kit.Must(n.Admin().Status(n.T.Context())).ClockProblem; !strings.Contains(problem, text) || (problem == "") != (text == "") {
		n.T.Errorf("got %q, want %q", problem, text)
	}
}

func (n clocked) wantUsable() {
	n.T.Helper()
	for _, proof := range []core.ProofKind{core.DPoP, core.PoP, core.Jpop} {
		n.config.Proof = proof
		useBothTransports(n.Node, n.Client(n.config))
	}
}

func TestClockIn1970(t *testing.T) {
	n := startClocked(t)
	expired, right := n.token(), n.Clock.Now().Add(2*time.Hour)
	n.Clock.Set(right)
	live := n.token()
	n.Clock.Set(time.Unix(100, 0))
	kit.Eventually(t, "a warning", func() bool {
		n.log.Lock()
		defer n.log.Unlock()
		return strings.Contains(n.log.String(), "time is not trusted")
	})
	n.Restart()
	n.wantProblem("1970")
	present(n.Node, expired).Want(401)
	n.Send(n.Form("/token", n.config, "grant_type=client_credentials")).Want(503, "clock")
	_, err := n.Admin().RotateKeys(t.Context(), edgeauth.Rotation{})
	kit.WantError(t, errors.Join(err, n.Admin().TrustClock(t.Context())), "1970")

	n.Clock.Set(right.Add(time.Minute))
	if n.wantProblem(""); !n.isValid(live.Value) || n.isValid(expired.Value) {
		t.Error("the tokens are not as they were")
	}
	n.wantUsable()
}

func TestClockThatStepsBackRevivesNothing(t *testing.T) {
	for _, whileDown := range []bool{false, true} {
		n := startClocked(t)
		expired := n.token()
		used := n.DPoP(n.Request("POST", "/token", "grant_type=client_credentials"), expired.Key, "")
		send := func() *testnode.Response {
			request := n.Form("/token", n.config, "grant_type=client_credentials")
			request.Header["Dpop"] = used.Header["Dpop"]
			return n.Send(request)
		}
		send().Want(200)
		lasting := kit.Must(n.Admin().Mint(t.Context(), edgeauth.MintRequest{ClientID: "sensor-1", Lifetime: 1000 * time.Hour})).Token
		n.Clock.Advance(2 * time.Hour)
		n.wantUsable()
		if whileDown {
			kit.Check(n.Close())
		}
		if n.Clock.Advance(-2 * time.Hour); whileDown {
			n.Restart()
		}
		n.wantProblem("gone back")
		send().Want(400, "use_dpop_nonce")
		for range 2 {
			if n.wantUsable(); n.isValid(expired.Value) || !n.isValid(lasting) {
				t.Error("only the token that had expired must be refused")
			}
			n.Restart()
		}
	}
}

func TestClockThatLeapsAndReturns(t *testing.T) {
	const leap = 10 * 365 * 24 * time.Hour
	n := startClocked(t)
	mint := func() []byte {
		return kit.Must(n.Admin().Mint(t.Context(), edgeauth.MintRequest{ClientID: "sensor-1", Lifetime: 1000 * time.Hour})).Token
	}
	short, lasting, revoked := n.token(), mint(), mint()
	kit.Must(n.Admin().RevokeToken(t.Context(), revoked))

	n.Clock.Advance(leap)
	n.wantProblem("jumped")
	n.wantUsable()
	early := n.token()
	kit.Must(n.Admin().RevokeToken(t.Context(), n.token().Value)) // a write, which would sweep
	n.Clock.Advance(5 * time.Minute)
	n.wantUsable()

	n.Clock.Advance(-leap)
	for range 2 {
		if n.wantUsable(); n.isValid(short.Value) || n.isValid(revoked) || !n.isValid(lasting) {
			t.Error("only the lasting token that was not revoked must be valid")
		}
		n.Restart()
	}
	n.Clock.Advance(time.Hour)
	n.wantProblem("")
	if n.Clock.Advance(leap - time.Hour); n.isValid(early.Value) {
		t.Error("a token from the leap has come back")
	}
}

func TestResourceServersClockRevivesNoTokenOfAnotherIssuer(t *testing.T) {
	as := testnode.Start(t, "")
	rs := testnode.Start(t, resourceOnly+trusting(as, edgeauth.Resource{Audience: "lamp"}))
	c := lampClient(as, rs, edgeauth.Client{})
	first := kit.Must(c.HTTPToken(t.Context()))
	present(rs, first).Want(200)

	rs.Clock.Advance(400 * 24 * time.Hour)
	present(rs, first).Want(401, "expired")
	rs.Clock.Advance(-400*24*time.Hour + time.Minute)
	present(rs, first).Want(200)

	rs.Clock.Advance(2 * time.Hour)
	rs.Restart()
	rs.Clock.Advance(-2 * time.Hour)
	kit.WantError(t, errors.New(kit.Must(rs.Admin().Status(t.Context())).ClockProblem), "other issuers' tokens")
	if verdict := kit.Must(rs.Admin().Verify(t.Context(), first.Value, "")); verdict.Valid {
		t.Error("the token has come back")
	}
	kit.Check(rs.Admin().TrustClock(t.Context()))
	rs.SendThrough(c.HTTP(), rs.Request("GET", "/whoami", "")).Want(200)
}
