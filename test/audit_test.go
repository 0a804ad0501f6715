package test

import (
	"encoding/json"
	"maps"
	"strings"
	"testing"
	"time"

	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/client"
	"github.com/edgeauth/edgeauth/internal/coapconn"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
	"github.com/edgeauth/edgeauth/internal/wire/ace"
)

func TestAuditLogAndMetricsTellWhatHappened(t *testing.T) {
	n := testnode.Start(t, "[listen]\nmetrics = '127.0.0.1:0'\n[audit]\nfile = 'audit.log'")
	config := n.Register(edgeauth.Client{})
	c := n.Client(config)
	useBothTransports(n, c)
	token := kit.Must(c.HTTPToken(t.Context()))
	kit.Check(c.Revoke(t.Context(), token))
	present(n, token).Want(401)
	// Secrets in the wrong places
	for _, parameter := range []string{"grant_type", "scope", "audience", "resource"} {
		n.Post("/token", config, kit.With(forItself, parameter, config.ClientSecret), nil).Want(400)
	}
	swapped := client.Config{ClientID: config.ClientSecret, ClientSecret: config.ClientID}
	n.Send(n.Form("/token", swapped, "grant_type=client_credentials")).Want(401)
	kit.WantError(t, n.Admin().RemoveClient(t.Context(), config.ClientSecret), "")

	log, counts := snapshot(n.Dir)["audit.log"], map[string]int{}
	for line := range strings.Lines(log) {
		var entry struct{ Event string }
		kit.Check(json.Unmarshal([]byte(line), &entry))
		counts[entry.Event]++
	}
	if !maps.Equal(counts, map[string]int{"administered": 2, "issued": 2, "revoked": 1, "refused": 6}) ||
		strings.Contains(log, config.ClientSecret[:16]) || strings.Contains(log, "eyJ") {
		t.Errorf("the log holds %s", log)
	}

	n.Send(n.Request("GET", "/metrics", "")).Want(404)
	n.Send(n.Request("GET", "http://"+n.At.Metrics+"/metrics", "")).Want(200, "edgeauth_clock_trusted 1\n",
		`edgeauth_tokens_issued_total{grant="client_credentials",format="cwt"} 1`,
		`edgeauth_requests_admitted_total{transport="coap",proof="dtls"} 1`,
		`edgeauth_requests_refused_total{transport="http",error="invalid_token"} 1`)
}

func TestAuditLogIsBounded(t *testing.T) {
	n := testnode.Start(t, "[audit]\nfile = 'audit.log'\nmax_bytes = 4096")
	for range 250 {
		n.Send(testnode.Bearer(n.Request("GET", "/whoami", ""), "nonsense")).Want(401)
	}
	n.Register(edgeauth.Client{})
	files := snapshot(n.Dir)
	newer, older := files["audit.log"], files["audit.log.1"]
	isBounded := len(newer) <= 4096 && len(older) <= 4096
	if !isBounded || older == "" || !strings.Contains(newer, `"refusals_skipped":50`) {
		t.Errorf("the log holds %s%s", older, newer)
	}
}

func TestAuditLogHasOnlyTheDenialsThatTookEffect(t *testing.T) {
	n := testnode.Start(t, "[audit]\nfile = 'audit.log'")
	n.AddUser("ada")
	b := n.Browser()
	ask := testnode.Ask(n.App(edgeauth.Client{}))
	countDenials := func() int { return strings.Count(snapshot(n.Dir)["audit.log"], `"action":"deny"`) }

	page := b.SignIn(b.Visit("/authorize", ask), "ada")
	b.Submit(page, "decision", "allow").Want(303)
	n.Clock.Advance(10 * time.Second)
	b.Submit(page, "decision", "deny").Want(400, "already been decided")
	if count := countDenials(); count != 0 {
		t.Fatalf("got %d denials, though the grant stands", count)
	}
	b.Submit(b.SignIn(b.Visit("/authorize", ask), "ada"), "decision", "deny").Want(303)
	if count := countDenials(); count != 1 {
		t.Fatalf("got %d denials, want one", count)
	}
}

func TestAuditLogHasRefusedIntrospection(t *testing.T) {
	n := testnode.Start(t, "[audit]\nfile = 'audit.log'")
	config := n.Register(edgeauth.Client{})
	const inCBOR = "\xa1\x0b\x41x" // {11: h'78'}

	n.Post("/introspect", config, kit.With(nil, "token", "x"), nil).Want(200, `"active":false`)
	request := n.Form("/introspect", config, inCBOR)
	request.Header.Set("Content-Type", "application/ace+cbor")
	n.Send(request).Want(403)
	conn := kit.Must(coapconn.Dialer{}.DTLS(t.Context(), n.At.CoAPS, coapconn.PSK([]byte(config.ClientID), config.PSK)))
	defer func() { _ = conn.Close() }()
	got := kit.Must(conn.Post(t.Context(), "/introspect", ace.ContentFormat, strings.NewReader(inCBOR)))
	if got.Code() != codes.Forbidden {
		t.Fatalf("got %v", got)
	}
	if log := snapshot(n.Dir)["audit.log"]; strings.Count(log, `"client_id":"sensor-1","error":"access_denied"`) != 3 {
		t.Fatalf("the log holds %s", log)
	}
}
