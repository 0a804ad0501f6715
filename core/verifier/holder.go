package verifier

import (
	"context"

	"github.com/edgeauth/edgeauth/core"
)

// CheckHolder implements core.ProofChecker, for a token that a client sends to the token endpoint. The evidence is
// a signed request for that token, otherwise the key of a DPoP proof, otherwise the TLS certificate.
func (v *Verifier) CheckHolder(
	ctx context.Context, token *core.Token, proven *core.Key, request *core.TokenRequest,
) error {
	p := presentation{
		Request:  Request{Token: token.Raw, Target: request.Target},
		now:      v.config.Now(),
		token:    token,
		clientID: token.Claims.ClientID,
	}
	if signed := request.SignedRequest; signed != nil && signed.Token == string(token.Raw) {
		return v.checkPoP(ctx, &p, signed)
	}
	if proven != nil && !isCertificateBound(token.Claims.Confirmation) {
		_, err := v.boundKey(ctx, token, &core.Signature{Key: proven})
		return err
	}
	return v.checkCertificate(ctx, &p, &core.CertificateProof{Chain: request.Chain})
}
