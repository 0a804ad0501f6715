package verifier

import (
	"bytes"
	"context"
	"crypto/sha256"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/clientcert"
)

// checkCertificate follows RFC 8705 §3, and draft-sakimura-oauth-jpop §6.1 for dn and jku.
func (v *Verifier) checkCertificate(ctx context.Context, p *presentation, proof *core.CertificateProof) error {
	confirmation := p.token.Claims.Confirmation
	certificateCanProve := isCertificateBound(confirmation) || confirmation.KeySetURL != ""
	if len(proof.Chain) == 0 || !certificateCanProve {
		return errUnproven(confirmation)
	}
	if p.Target.BindChannel && proof.Forwarded {
		return core.Refuse(core.InvalidToken,
			"channel binding needs TLS straight to this server, from an address that is not a listed proxy's")
	}
	leaf := proof.Chain[0]
	thumbprint := confirmation.CertificateThumbprint
	switch {
	case thumbprint != nil && *thumbprint == sha256.Sum256(leaf.Raw):
		return nil
	case confirmation.DistinguishedName != "" && clientcert.HasName(leaf, confirmation.DistinguishedName):
		if err := clientcert.Verify(proof.Chain, v.config.ClientCAs, p.now); err != nil {
			return core.Refuse(core.InvalidToken, "the client certificate is not valid: %v", err)
		}
		return nil
	case confirmation.KeySetURL != "":
		_, _, err := v.findPublished(ctx, confirmation, func(published core.PublishedKey) bool {
			return bytes.Equal(published.Certificate, leaf.Raw)
		})
		return err
	}
	return core.Refuse(core.InvalidToken, "the token is bound to another certificate than the connection's")
}

func isCertificateBound(confirmation core.Confirmation) bool {
	return confirmation.CertificateThumbprint != nil || confirmation.DistinguishedName != ""
}
