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
	for _, skew := range []time.Duration{-20 * time.Second, 0, time.Second, 5 * time.Second, 30 * time.Second} {
		t.Run(skew.String(), func(t *testing.T) {
			n := testnode.Start(t, "")
			config := n.Register(edgeauth.Client{})
			config.Now = func() time.Time { return n.Clock.Now().Add(skew) }
			token, fast := kit.Must(n.Client(config).HTTPToken(t.Context())), *n
			fast.Clock = kit.NewClock()
			fast.Clock.Set(config.Now())
			requests := []*http.Request{
				dpopRequest(&fast, token),
				fast.Signed(n.Request("GET", "/whoami", ""), token.Key, string(token.Value)),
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
			n.Clock.Advance(skew + 2*time.Second + skew.Abs())
			present(n, token).Want(200)
		})
	}
}

func TestProofsAheadCostAFewWritesAtMost(t *testing.T) {
	n := testnode.Start(t, "")
	token, fast, writes := kit.Must(n.Client(n.Register(edgeauth.Client{})).HTTPToken(t.Context())), *n, 0
	fast.Clock = kit.NewClock()
	for skew := range time.Duration(31) {
		before := snapshot(n.Dir)
		fast.Clock.Set(n.Clock.Now().Add(skew * time.Second))
		present(&fast, token).Want(200)
		if !maps.Equal(before, snapshot(n.Dir)) {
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
	problem := kit.Must(n.Admin().Status(n.T.Context())).ClockProblem
	if !strings.Contains(problem, text) || (problem == "") != (text == "") {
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
	n.wantProblem("")
	if !n.isValid(live.Value) || n.isValid(expired.Value) {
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
		lasting := mintLasting(n.Node)
		n.Clock.Advance(2 * time.Hour)
		n.wantUsable()
		if whileDown {
			kit.Check(n.Close())
		}
		n.Clock.Advance(-2 * time.Hour)
		if whileDown {
			n.Restart()
		}
		n.wantProblem("gone back")
		send().Want(400, "use_dpop_nonce")
		for range 2 {
			n.wantUsable()
			if n.isValid(expired.Value) || !n.isValid(lasting) {
				t.Error("only the token that had expired must be refused")
			}
			n.Restart()
		}
	}
}

func TestClockThatJumpsAndReturns(t *testing.T) {
	const jump = 10 * 365 * 24 * time.Hour
	n := startClocked(t)
	short := n.token()
	lasting, revoked := mintLasting(n.Node), mintLasting(n.Node)
	kit.Must(n.Admin().RevokeToken(t.Context(), revoked))

	n.Clock.Advance(jump)
	n.wantProblem("jumped")
	n.wantUsable()
	early := n.token()
	kit.Must(n.Admin().RevokeToken(t.Context(), n.token().Value)) // a write, which would delete expired records
	n.Clock.Advance(5 * time.Minute)
	n.wantUsable()

	n.Clock.Advance(-jump)
	for range 2 {
		n.wantUsable()
		if n.isValid(short.Value) || n.isValid(revoked) || !n.isValid(lasting) {
			t.Error("only the lasting token that was not revoked must be valid")
		}
		n.Restart()
	}
	n.Clock.Advance(time.Hour)
	n.wantProblem("")
	n.Clock.Advance(jump - time.Hour)
	if n.isValid(early.Value) {
		t.Error("a token from the jump has come back")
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
