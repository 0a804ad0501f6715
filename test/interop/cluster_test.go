package interop_test

import (
	"errors"
	"io"
	"net/http"
	"net/url"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/secret"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnats"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
)

// A member is the binary as one node behind a site's issuer URL. Its calls do not fail the test, since it may be dead.
type member struct {
	*server
	site   *testnode.Node
	web    *http.Client
	key    *core.Key
	secret string
	kill   func()
}

func newMember(t testing.TB, settings string) *member {
	m := &member{server: &server{t: t, dir: t.TempDir()}, key: kit.Key("", core.ES256)}
	m.configure("issuer = 'https://localhost'\naudit.enabled = false\n" + settings)
	m.admin("trust add idp --allow edge=read --key " + kit.File(t, kit.JWK(m.key)))
	m.secret = m.addClient("app --allow edge=read --grant client_credentials,jwt-bearer").ClientSecret
	m.site = &testnode.Node{T: t, At: edgeauth.Addresses{Issuer: "https://localhost"}, Clock: kit.NewClock(), TLS: m.trust()}
	m.site.Clock.Run()
	return m.start()
}

func (m *member) peer() *member {
	peer := *m
	peer.server = &server{t: m.t, dir: testnode.CopyForPeer(m.dir, m.t.TempDir())}
	return peer.start()
}

func (m *member) start() *member {
	m.server, m.kill = serveKillable(m.t, m.dir, nil)
	m.web = &http.Client{Transport: m.site.Via(m.HTTPS)}
	return m
}

// send returns 0 for no answer.
func (m *member) send(request *http.Request) int {
	response, err := m.web.Do(request)
	if err != nil {
		return 0
	}
	_, _ = io.Copy(io.Discard, response.Body)
	kit.Check(response.Body.Close())
	return response.StatusCode
}

func (m *member) ask(id, password string, form url.Values) int {
	request := m.site.Request("POST", "/token", kit.With(form, "client_id", id, "client_secret", password).Encode())
	request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	return m.send(request)
}

func (m *member) assertion() url.Values {
	claims := kit.Claims{"iss": "idp", "sub": "s", "aud": m.Issuer, "exp": time.Now().Unix() + 1800, "jti": secret.Text(9)}
	return kit.With(nil, "grant_type", string(core.JWTBearer), "assertion", kit.SignJWT(m.key, "", claims))
}

func (m *member) proof(token []byte) *http.Request {
	return m.site.DPoP(m.site.Request("GET", "/whoami", ""), m.key, string(token))
}

func (m *member) mint(admin *edgeauth.Admin) ([]byte, error) {
	minted, err := admin.Mint(m.t.Context(), edgeauth.MintRequest{ClientID: "app", Key: kit.JWK(m.key)})
	return minted.Token, err
}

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
				return at.ask(added.ClientID, added.ClientSecret, kit.With(nil, "grant_type", "client_credentials")), 200
			})
		},
		func() check {
			revoked, mintErr := m.mint(admin)
			_, err := admin.RevokeToken(ctx, revoked)
			return ifOK(errors.Join(mintErr, err) == nil, func(at *member) (int, int) { return at.send(at.proof(revoked)), 401 })
		},
		func() check {
			form := m.assertion()
			return ifOK(m.ask("app", m.secret, form) == 200, func(at *member) (int, int) { return at.ask("app", at.secret, form), 400 })
		},
		func() check {
			request := m.proof(token)
			return ifOK(m.send(request) == 200, func(at *member) (int, int) { return at.send(request), 401 })
		},
	}
}

// underLoad calls fault while both nodes work. It watches the first for that long, and then until all its loads succeed.
// It returns when the last of them failed, counted from the fault.
func underLoad(t testing.TB, nodes []*member, watch time.Duration, fault func()) (outage time.Duration, checks []check) {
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
			return !slices.ContainsFunc(succeeded, func(at time.Time) bool { return at.Before(since) || at.Before(lastFailure) })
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
		fault, mend := func() { fail(servers, victim) }, func() { servers.Kill(victim); servers.Revive(victim) }
		if victim >= 3 {
			fault, mend = nodes[1].kill, func() { nodes[1].start() }
		}
		outage, checks := underLoad(t, nodes, watch, fault)
		holdAt(t, nodes[0], checks)
		mend()
		outages, all = append(outages, outage), append(all, checks...)
		kit.Eventually(t, "the other node", func() bool { return nodes[1].send(first.site.Request("GET", "/healthz", "")) == 200 })
	}
	holdAt(t, nodes[1], all)
	t.Logf("%d changes were checked; outages: %v", len(all), outages)
	return outages
}

func TestClusterLosesNothingWhicheverProcessIsKilled(t *testing.T) {
	failEachInTurn(t, 0, (*testnats.Servers).Kill)
}
