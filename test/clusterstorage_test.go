package test

import (
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnats"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
)

// awaitUnhealthy waits until /healthz is 503 for that reason.
func awaitUnhealthy(n *testnode.Node, reason string) {
	n.T.Helper()
	kit.Eventually(n.T, "a health check that says "+reason, func() bool {
		got := n.Send(n.Request("GET", "/healthz", ""))
		return got.Status == 503 && strings.Contains(got.Body, reason)
	})
}

func TestClusterAtItsStorageLimitSaysSoAndServesReads(t *testing.T) {
	t.Parallel()
	for name, test := range map[string]struct{ servers, freeBytes int }{
		"no write fits":            {servers: 1},
		"only a small write fits":  {servers: 1, freeBytes: 200},
		"three servers are filled": {servers: 3},
	} {
		t.Run(name, func(t *testing.T) {
			servers := testnats.Start(t, test.servers, testnats.AccountWithLimit(1<<20))
			s := newSite(t, servers, "stale_after = '4s'")
			token := s.token(s.a)
			late := edgeauth.Client{ID: "late", Allow: testnode.Allow("edge=read")}
			free := servers.Fill(test.freeBytes)
			if test.freeBytes == 0 { // even an idle node notices
				awaitUnhealthy(s.a, "storage is full")
			}

			_, err := s.a.Admin().AddClient(t.Context(), late)
			kit.WantError(t, err, "storage is full")
			awaitUnhealthy(s.a, "storage is full")
			kit.Eventually(t, "a proof to be refused", func() bool { return present(s.a, token).Status != 200 })
			present(s.a, token).Want(503, "storage is full")

			time.Sleep(5 * time.Second) // longer than stale_after
			awaitUnhealthy(s.a, "storage is full")
			s.a.Post("/token", s.app, forItself, nil).Want(200)
			s.a.Send(s.a.Request("GET", "/jwks", "")).Want(200)
			kit.Check(s.a.Admin().Backup(t.Context(), filepath.Join(t.TempDir(), "backup.zip")))
			status := kit.Must(s.a.Admin().Status(t.Context()))
			if status.Clients != 1 || !strings.Contains(status.ClusterWriteProblem, "resource limits exceeded") {
				t.Errorf("got %+v", status)
			}
			findings := edgeauth.Diagnose(t.Context(), s.a.Dir)
			if !slices.ContainsFunc(findings, func(f edgeauth.Finding) bool {
				return f.Result == edgeauth.Failing && strings.Contains(f.Detail, "storage is full")
			}) {
				t.Errorf("got %+v", findings)
			}

			kit.Check(s.b.Close())
			stopped := kit.Must(edgeauth.OpenAdmin(s.b.Dir))
			kit.Check(stopped.Backup(t.Context(), filepath.Join(t.TempDir(), "backup.zip")))
			kit.Check(stopped.Close())

			free()
			awaitHealth(200, s.a)
			kit.Must(s.a.Admin().AddClient(t.Context(), late))
			present(s.a, token).Want(200)
		})
	}
}

func TestFullClusterWithoutQuorumServesNoReads(t *testing.T) {
	t.Parallel()
	servers := testnats.Start(t, 3, testnats.AccountWithLimit(1<<20))
	s := newSite(t, servers, "")
	leader := servers.Leader(kit.Must(s.a.Admin().Status(t.Context())).Cluster)
	servers.Fill(0)
	awaitUnhealthy(s.a, "storage is full")
	s.a.Post("/token", s.app, forItself, nil).Want(200)

	// The leader stays, and for ten seconds or more it answers reads and refuses writes as before.
	servers.Kill((leader + 1) % 3)
	servers.Kill((leader + 2) % 3)
	time.Sleep(4 * time.Second) // longer than the lease
	s.a.Post("/token", s.app, forItself, nil).Want(503, "cannot be reached")
}

func TestHealthCheckTellsOfTheBucketOfProofs(t *testing.T) {
	t.Parallel()
	servers := testnats.Start(t, 1)
	for reason, edit := range map[string]func(*jetstream.StreamConfig){
		"storage is full": func(c *jetstream.StreamConfig) { c.MaxBytes = 10 },
		"replay":          func(c *jetstream.StreamConfig) { c.Retention = jetstream.InterestPolicy },
	} {
		t.Run(reason, func(t *testing.T) {
			s := newSite(t, servers, "")
			token := s.token(s.a)
			servers.EditBucket(kit.Must(s.a.Admin().Status(t.Context())).Cluster+"_proofs", edit)
			kit.Eventually(t, "a proof to be refused", func() bool { return present(s.a, token).Status == 503 })
			present(s.a, token).Want(503, reason)
			awaitUnhealthy(s.a, reason)
			s.a.Post("/token", s.app, forItself, nil).Want(200)
		})
	}
}

func TestVerifyInAClusterIgnoresTheStepsOfOneNodesClock(t *testing.T) {
	t.Parallel()
	s := newSite(t, testnats.Start(t, 1), "")
	kit.Must(s.a.Admin().AddResource(t.Context(), edgeauth.Resource{Audience: "lamp"}))
	s.a.Register(edgeauth.Client{ID: "dimmer", Allow: testnode.Allow("lamp=dim")})

	// The clock of b steps back, so b counts one step more than a does.
	s.b.Clock.Advance(time.Minute)
	kit.Must(s.b.Admin().Status(t.Context()))
	s.b.Clock.Advance(-time.Minute)
	awaitHealth(200, s.b)
	request := edgeauth.MintRequest{
		ClientID: "dimmer",
		Key:      kit.JWK(kit.Key("", core.ES256)),
		Lifetime: 50 * time.Second,
	}
	token := kit.Must(s.a.Admin().Mint(t.Context(), request)).Token
	if verdict := kit.Must(s.b.Admin().Verify(t.Context(), token, "lamp")); !verdict.Valid {
		t.Errorf("got %+v", verdict)
	}
	kit.Must(s.a.Admin().RevokeToken(t.Context(), token))
	if verdict := kit.Must(s.b.Admin().Verify(t.Context(), token, "lamp")); verdict.Valid {
		t.Errorf("after its revocation, got %+v", verdict)
	}
}
