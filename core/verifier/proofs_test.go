package verifier_test

import (
	"crypto/x509"
	"strings"
	"testing"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/core/verifier"
)

// unknownProof claims a kind, but has a type that the verifier does not know.
type unknownProof core.ProofKind

func (p unknownProof) Kind() core.ProofKind { return core.ProofKind(p) }

func TestEveryKindOfProofHasACheck(t *testing.T) {
	invalidProofs := map[core.ProofKind]core.Proof{
		core.DPoP:       new(core.DPoPProof),
		core.PoP:        new(core.PoPProof),
		core.Jpop:       new(core.JpopProof),
		core.Registered: new(core.RegisteredProof),
		core.MTLS:       &core.CertificateProof{Chain: []*x509.Certificate{{}}},
		core.DTLS:       new(core.DTLSProof),
		core.OSCORE:     new(core.OSCOREProof),
	}
	for _, kind := range core.ProofKinds() {
		if kind == core.Bearer {
			continue
		}
		t.Run(string(kind), func(t *testing.T) {
			const notChecked = "the connection shows none" // what a proof without a check gets, for this token
			f := newFixture(t, verifier.Config{})
			a := f.attempt()
			a.claims.Confirmation = core.Confirmation{CertificateThumbprint: new(core.Thumbprint)}
			request := verifier.Request{Token: a.token(), Proof: unknownProof(kind), Target: a.target}
			f.refuses(request, core.InvalidToken, notChecked)

			request.Proof = invalidProofs[kind]
			_, err := f.Admit(t.Context(), request)
			if err == nil || strings.Contains(err.Error(), notChecked) {
				t.Fatalf("got %v; each kind needs a case in checkProof, and an entry in invalidProofs", err)
			}
		})
	}
}
