package interop_test

import (
	"errors"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/internal/secret"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnats"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
)

// A check returns a status, and the one that shows an acknowledged change to hold.
type check func(at *member) (got, want int)

// loads each make one change, and return nil unless it is acknowledged.
func (m *member) loads() []func() check {
	admin, ctx := kit.Must(edgeauth.OpenAdmin(m.dir)), m.t.Context()
	token, ifOK := kit.Must(m.mint(admin)), func(ok bool, c check) check {
		if !ok {
			return nil
		}
		return c
	}
	return []func() check{
		func() check {
			added, err := admin.AddClient(ctx, edgeauth.Client{ID: secret.Text(9), Allow: testnode.Allow("edge=read")})
			return ifOK(err == nil, func(at *member) (int, int) {
				form := kit.With(nil, "grant_type", "client_credentials")
				return at.ask(added.ClientID, added.ClientSecret, form), 200
			})
		},
		func() check {
			revoked, mintErr := m.mint(admin)
			_, err := admin.RevokeToken(ctx, revoked)
			isRefused := func(at *member) (int, int) { return at.send(at.proof(revoked)), 401 }
			return ifOK(errors.Join(mintErr, err) == nil, isRefused)
		},
		func() check {
			form := m.assertion()
			isConsumed := func(at *member) (int, int) { return at.ask("app", at.secret, form), 400 }
			return ifOK(m.ask("app", m.secret, form) == 200, isConsumed)
		},
		func() check {
			request := m.proof(token)
			return ifOK(m.send(request) == 200, func(at *member) (int, int) { return at.send(request), 401 })
		},
	}
}

// underLoad calls fault while both nodes work. It watches the first node for that long, and then until all its loads
// succeed. outage is the time from the fault to the last load that failed.
func underLoad(
	t testing.TB, nodes []*member, watch time.Duration, fault func(),
) (outage time.Duration, checks []check) {
	var mu sync.Mutex
	var lastFailure time.Time
	var working sync.WaitGroup
	var stopped atomic.Bool
	succeeded := make([]time.Time, 4)
	defer working.Wait()
	defer stopped.Store(true)
	for n, node := range nodes {
		for i, load := range node.loads() {
			working.Go(func() {
				for ; !stopped.Load(); time.Sleep(30 * time.Millisecond) {
					began := time.Now()
					done := load()
					mu.Lock()
					if done != nil {
						checks = append(checks, done)
					}
					if n == 0 && done != nil {
						succeeded[i] = began
					} else if n == 0 {
						lastFailure = time.Now()
					}
					mu.Unlock()
				}
			})
		}
	}
	awaitService := func() {
		since := time.Now()
		kit.Eventually(t, "service", func() bool {
			mu.Lock()
			defer mu.Unlock()
			isTooEarly := func(at time.Time) bool { return at.Before(since) || at.Before(lastFailure) }
			return !slices.ContainsFunc(succeeded, isTooEarly)
		})
	}
	awaitService()
	fault()
	began := time.Now()
	time.Sleep(watch)
	awaitService()
	stopped.Store(true)
	working.Wait()
	return max(lastFailure.Sub(began), 0), checks
}

func holdAt(t testing.TB, at *member, checks []check) {
	t.Helper()
	for _, c := range checks {
		var got, want int
		kit.Eventually(t, "an answer", func() bool { got, want = c(at); return got != http.StatusServiceUnavailable })
		if got != want {
			t.Fatalf("an acknowledged change is lost: got %d, want %d", got, want)
		}
	}
}

// failEachInTurn returns the outages that the three servers and the two nodes cause.
func failEachInTurn(t testing.TB, watch time.Duration, fail func(*testnats.Servers, int)) (outages []time.Duration) {
	servers := testnats.Start(t, 3)
	first := newMember(t, servers.Settings())
	nodes := []*member{first, first.peer()}
	var all []check
	for victim := range 5 {
		servers.Leader("edgeauth")
		servers.Leader("edgeauth_proofs")
		slices.Reverse(nodes)
		fault := func() { fail(servers, victim) }
		repair := func() {
			servers.Kill(victim)
			servers.Restart(victim)
		}
		if victim >= 3 {
			fault = nodes[1].kill
			repair = func() { nodes[1].start() }
		}
		outage, checks := underLoad(t, nodes, watch, fault)
		holdAt(t, nodes[0], checks)
		repair()
		outages = append(outages, outage)
		all = append(all, checks...)
		isHealthy := func() bool { return nodes[1].send(first.site.Request("GET", "/healthz", "")) == 200 }
		kit.Eventually(t, "the other node", isHealthy)
	}
	holdAt(t, nodes[1], all)
	t.Logf("%d changes were checked; outages: %v", len(all), outages)
	return outages
}

func TestClusterLosesNothingWhicheverProcessIsKilled(t *testing.T) {
	failEachInTurn(t, 0, (*testnats.Servers).Kill)
}
