package test

import (
	"crypto/x509"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/client"
	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnats"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
)

func awaitHealth(status int, nodes ...*testnode.Node) {
	for _, n := range nodes {
		hasStatus := func() bool { return n.Send(n.Request("GET", "/healthz", "")).Status == status }
		kit.Eventually(n.T, fmt.Sprint("a health of ", status), hasStatus)
	}
}

func TestClusterWithoutQuorumFailsClosedAndRecovers(t *testing.T) {
	t.Parallel()
	servers := testnats.Start(t, 3)
	s := newSite(t, servers, "stale_after = '1h'")
	token, code, assertion := s.token(s.a), s.a.Consent("ada", testnode.Ask(s.app)).Get("code"), s.assertion()
	sensor := s.a.Client(s.a.Register(edgeauth.Client{}))
	useBothTransports(s.a, sensor)
	withReferences := s.a.Register(edgeauth.Client{ID: "r", Format: core.Reference})
	reference := s.a.Post("/token", withReferences, forItself, s.key).Want(200)
	ofUnknownKey := kit.SignJWT(kit.Key("new", core.ES256), "at+jwt", kit.Claims{})
	overOSCORE := s.a.Register(edgeauth.Client{ID: "o"})
	overOSCORE.CoAPTokenURL = "coap://" + s.a.At.CoAP + "/token"
	browser := s.a.Browser()
	page := browser.Visit("/authorize", testnode.Ask(s.app))

	// The leader stays, and would go on answering reads.
	leader := servers.Leader(kit.Must(s.a.Admin().Status(t.Context())).Cluster)
	servers.Kill((leader + 1) % 3)
	servers.Kill((leader + 2) % 3)
	present(s.a, token).Want(503)
	awaitHealth(503, s.a, s.b)
	for _, got := range []*testnode.Response{
		s.a.Post("/token", s.app, forItself, nil),
		s.b.Post("/token", s.app, testnode.Redeem(code), nil),
		s.b.Post("/token", s.app, assertion, nil),
		s.a.Post("/revoke", s.app, kit.With(nil, "token", string(token.Value)), nil),
		s.a.Post("/device_authorization", s.app, nil, nil),
		present(s.b, token),
		s.b.Whoami(reference, s.key),
		s.a.Send(testnode.Jpop(s.a.Request("GET", "/whoami", ""), s.key, string(token.Value), s.a.JpopNonce(), 1)),
		present(s.a, &client.Token{Value: []byte(ofUnknownKey), Key: s.key}),
		browser.SignIn(page, "ada"),
		browser.Visit("/authorize", testnode.Ask(s.app)),
	} {
		got.Want(503, "shared state")
	}
	_, err := s.a.Client(overOSCORE).OSCOREToken(t.Context())
	kit.WantError(t, err, "5.03")
	kit.WantError(t, s.a.Admin().RemoveClient(t.Context(), "app"), "shared state")
	kit.WantError(t, s.a.Admin().Backup(t.Context(), filepath.Join(t.TempDir(), "backup.zip")), "shared state")
	if status := kit.Must(s.a.Admin().Status(t.Context())); status.ClusterProblem == "" {
		t.Errorf("got %+v", status)
	}
	if code := coapCode(t, sensor, "coaps://"+s.a.At.CoAPS+"/whoami"); code != codes.Content {
		t.Errorf("a session that needs no shared state got %v", code)
	}
	s.b.Send(s.b.Request("GET", "/jwks", "")).Want(200, signingKey(s.a))

	servers.Restart((leader + 1) % 3)
	kit.Eventually(t, "service", func() bool {
		return present(s.a, token).Status == 200 && present(s.b, token).Status == 200
	})
	s.b.Post("/token", s.app, testnode.Redeem(code), nil).Want(200)
	s.a.Post("/token", s.app, assertion, nil).Want(200)
}

func TestNodeThatIsCutOffStopsTrustingItsView(t *testing.T) {
	t.Parallel()
	stream := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		kit.Check(http.NewResponseController(w).Flush())
		<-r.Context().Done()
	}))
	defer stream.Close()
	servers := testnats.Start(t, 1)
	route := fmt.Sprintf("[[route]]\npath = '/stream'\nupstream = %q", stream.URL)
	s := newSite(t, servers, "replay = 'local'\nstale_after = '5s'\n[limits]\nstream_check = '1s'\n"+route)
	token, sensor := s.token(s.a), s.a.Client(s.a.Register(edgeauth.Client{}))
	useBothTransports(s.a, sensor)
	streamed := kit.Must(sensor.HTTP().Get(s.a.At.Issuer + "/stream")) //nolint:bodyclose // it is, below
	defer func() { _ = streamed.Body.Close() }()

	servers.Kill(0)
	present(s.a, token).Want(200)
	_, _ = io.Copy(io.Discard, streamed.Body)
	present(s.a, token).Want(503, "may have missed revocations")
	s.a.Send(s.a.Request("GET", "/jwks", "")).Want(503)
	if code := coapCode(t, sensor, "coaps://"+s.a.At.CoAPS+"/whoami"); code != codes.ServiceUnavailable {
		t.Errorf("got %v", code)
	}
	s.b.Restart()
	s.b.Clock.Advance(5 * time.Second)
	present(s.b, token).Want(503, "may have missed revocations")

	servers.Restart(0)
	awaitHealth(200, s.a, s.b)
	useBothTransports(s.a, sensor)
	present(s.b, token).Want(200)

	s.b.Clock.Advance(-time.Minute)
	s.b.Post("/token", s.app, forItself, nil).Want(503)
	if problem := kit.Must(s.b.Admin().Status(t.Context())).ClusterProblem; !strings.Contains(problem, "clock") {
		t.Errorf("got %q", problem)
	}
	s.b.Clock.Advance(time.Minute)
	present(s.a, s.token(s.b)).Want(200)
	present(s.b, s.token(s.a)).Want(200)
}

func TestStateMovesIntoAClusterAndBackOut(t *testing.T) {
	t.Parallel()
	servers, n, key := testnats.Start(t, 1), testnode.Start(t, ""), kit.Key("", core.ES256)
	n.AddUser("ada")
	app := n.App(edgeauth.Client{Grants: []core.GrantType{core.ClientCredentials}, Format: core.Reference})
	kept := n.Post("/token", app, testnode.Redeem(n.Consent("ada", testnode.Ask(app)).Get("code")), key)
	revoked := n.Post("/token", app, forItself, key)
	n.Post("/revoke", app, kit.With(nil, "token", revoked.Member("access_token")), nil).Want(200)
	isWhole := func(n *testnode.Node) {
		t.Helper()
		n.Whoami(kept, key).Want(200)
		n.Whoami(revoked, key).Want(401, "revoked")
		kept = n.Post("/token", app, refreshWith(kept.Member("refresh_token")), key).Want(200)
	}
	opens := func(dir string) error { _, err := edgeauth.OpenAdmin(dir); return err }

	kit.WantError(t, edgeauth.MoveToCluster(n.Dir), "stop it first")
	kit.Check(n.Close())
	kit.WantError(t, edgeauth.MoveToCluster(n.Dir), "names no cluster")
	n.Configure(servers.Settings())
	kit.WantError(t, opens(n.Dir), "edgeauth cluster move")
	kit.WantError(t, opens(testnode.CopyForPeer(n.Dir, t.TempDir())), "holds no state")
	kit.Check(edgeauth.MoveToCluster(n.Dir))
	kit.WantError(t, edgeauth.MoveToCluster(n.Dir), "already")
	n.Restart()
	isWhole(n)
	if got := edgeauth.Diagnose(t.Context(), n.Dir)[0]; got.Result != edgeauth.Warning {
		t.Errorf("a cluster without an issuer: got %+v", got)
	}
	peer, backup := n.Peer(), filepath.Join(t.TempDir(), "backup.zip")
	isWhole(peer)
	kit.Check(peer.Admin().Backup(t.Context(), backup))
	kit.WantError(t, edgeauth.Restore(t.Context(), n.Dir, backup), "into a new directory")

	kit.Check(n.Close())
	n.Configure("")
	kit.WantError(t, opens(n.Dir), "lies in a cluster")
	n.Dir = t.TempDir()
	kit.Check(edgeauth.Restore(t.Context(), n.Dir, backup))
	kit.WantError(t, opens(n.Dir), "has records of its own")
	n.Configure("")
	n.Restart()
	n.Clock.Advance(2 * time.Second)
	isWhole(n)
}

func TestNATSWithTLSAndAPassword(t *testing.T) {
	t.Parallel()
	ca := kit.NewCA(nil, "site")
	files := func(identity *kit.Identity) (certificate, key string) {
		return kit.CertificateFile(t, identity.Chain[0]), kit.PrivateKeyFile(t, identity.Key)
	}
	caFile, _ := files(ca)
	certificate, key := files(kit.NewIdentity(ca, x509.Certificate{IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}}))
	serverTLS := fmt.Sprintf("tls {cert_file: %q, key_file: %q, ca_file: %q, verify: true}", certificate, key, caFile)
	servers := testnats.Start(t, 1, serverTLS,
		`authorization {users: [{user: edge, password: telltale, permissions: {
			publish: ["$KV.edgeauth.>", "$KV.edgeauth_proofs.>",
				"$JS.API.STREAM.*.KV_edgeauth", "$JS.API.STREAM.*.KV_edgeauth_proofs",
				"$JS.API.STREAM.MSG.GET.KV_edgeauth", "$JS.API.DIRECT.GET.KV_edgeauth"]
			subscribe: ["_INBOX.>", "edgeauth.edgeauth.changed.>"]}}]}`)
	certificate, key = files(kit.Named(ca, "node"))
	settings := fmt.Sprintf("[cluster]\nnats = %q\nreplicas = 1\nca_file = %q\ncert_file = %q\nkey_file = %q\n",
		strings.Replace(servers.URLs[0], "nats://", "tls://edge:telltale@", 1), caFile, certificate, key)
	n := testnode.Start(t, settings)
	useBothTransports(n, n.Client(n.Register(edgeauth.Client{Format: core.Reference})))
	kit.Must(n.Admin().Clients(t.Context()))

	otherCA, _ := files(kit.NewCA(nil, "other"))
	for want, changed := range map[string]string{
		"authorization violation": strings.Replace(settings, "edge:", "other:", 1),
		"unknown authority":       strings.Replace(settings, caFile, otherCA, 1),
	} {
		n.Configure(changed)
		n.Restart()
		kit.Eventually(t, want, func() bool {
			problem := kit.Must(n.Admin().Status(t.Context())).ClusterProblem
			if strings.Contains(problem, "telltale") {
				t.Fatalf("got %s", problem)
			}
			return strings.Contains(strings.ToLower(problem), want)
		})
	}
}
