package verifier

import (
	"context"

	"github.com/edgeauth/edgeauth/core"
)

// CheckHolder implements core.ProofChecker, for a token that is handed in at the token endpoint.
func (v *Verifier) CheckHolder(ctx context.Context, token *core.Token, proven *core.Key, request *core.TokenRequest) error {
	confirmation := token.Claims.Confirmation
	p := presentation{Request: Request{Token: token.Raw, Target: request.Target}, now: v.config.Now(), token: token, clientID: token.Claims.ClientID}
	switch signed := request.SignedRequest; {
	case signed != nil && signed.Token == string(token.Raw):
		return v.checkPoP(ctx, &p, signed)
	case proven != nil && !isCertificateBound(confirmation):
		_, err := v.boundKey(ctx, token, &core.Signature{Key: proven})
		return err
	}
	return v.checkCertificate(ctx, &p, &core.CertificateProof{Chain: request.Chain})
}
