package edgeauth_test

import (
	"encoding/json"
	"maps"
	"strings"
	"testing"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/client"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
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
		n.Post("/token", config, kit.With(nil, "grant_type", "client_credentials", parameter, config.ClientSecret), nil).Want(400)
	}
	n.Send(n.Form("/token", client.Config{ClientID: config.ClientSecret, ClientSecret: config.ClientID}, "grant_type=client_credentials")).Want(401)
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
		`edgeauth_tokens_issued_total{grant="client_credentials",format="cwt"} 1`, `edgeauth_requests_admitted_total{transport="coap",proof="dtls"} 1`,
		`edgeauth_requests_refused_total{transport="http",error="invalid_token"} 1`)
}

func TestAuditLogIsBounded(t *testing.T) {
	n := testnode.Start(t, "[audit]\nfile = 'audit.log'\nmax_bytes = 4096")
	for range 250 {
		n.Send(testnode.Bearer(n.Request("GET", "/whoami", ""), "nonsense")).Want(401)
	}
	n.Register(edgeauth.Client{})
	files := snapshot(n.Dir)
	if newer, older := files["audit.log"], files["audit.log.1"]; len(newer) > 4096 || len(older) > 4096 || older == "" || !strings.Contains(newer, `"refusals_skipped":50`) {
		t.Errorf("the log holds %s%s", older, newer)
	}
}
