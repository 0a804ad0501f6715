package client_test

import (
	"fmt"
	"testing"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
)

// This fails for a kind that the core lists, and that the client, the HTTP transport or the verifier lacks.
func TestClientCanUseEveryHTTPProof(t *testing.T) {
	for _, kind := range core.ProofKinds() {
		if !kind.OverHTTP() || kind == core.Registered {
			continue
		}
		t.Run(string(kind), func(t *testing.T) {
			n := testnode.Start(t, "[resource]\nallow_bearer = true")
			config := n.Register(edgeauth.Client{})
			config.Proof = kind
			if kind == core.MTLS {
				config.TLS = kit.Named(nil, "app").PresentedIn(n.TLS)
			}
			answer := n.SendThrough(n.Client(config).HTTP(), n.Request("GET", "/whoami", ""))
			answer.Want(200, fmt.Sprintf(`"proof":%q`, kind))
		})
	}
}
