package verifier

import (
	"context"
	"slices"

	"github.com/edgeauth/edgeauth/core"
)

// checkProof runs the check for the request's kind of proof. It has a case for each of core.ProofKinds but Bearer.
// It is a switch and not a table of functions, because an indirect call would move every presentation to the heap.
func (v *Verifier) checkProof(ctx context.Context, p *presentation) error {
	switch proof := p.Proof.(type) {
	case *core.DPoPProof:
		return v.checkDPoP(ctx, p, proof)
	case *core.PoPProof:
		return v.checkPoP(ctx, p, proof)
	case *core.JpopProof:
		return v.checkJpop(ctx, p, proof)
	case *core.RegisteredProof:
		return v.checkRegistered(ctx, p, proof)
	case *core.CertificateProof:
		return v.checkCertificate(ctx, p, proof)
	case *core.DTLSProof, *core.OSCOREProof:
		return checkAssociation(p)
	}
	return errUnproven(p.token.Claims.Confirmation)
}

// Takes reports whether a resource with this policy admits a kind of proof, from any client or from some.
func (v *Verifier) Takes(policy *core.Policy, kind core.ProofKind) bool {
	takesBearer := v.config.AllowBearer || len(policy.BearerClients) > 0
	return policy.Takes(kind) && (kind != core.Bearer || takesBearer)
}

// mayUseBearer reports whether the server allows bearer tokens, or the resource allows those of the token's client.
func (v *Verifier) mayUseBearer(p *presentation) bool {
	isNamed := v.isFromOwnIssuer(p.token) && slices.Contains(p.Target.BearerClients, p.clientID)
	return v.config.AllowBearer || isNamed
}

// checkKind returns the request's kind of proof, if that suits the token, the resource and the connection.
func (v *Verifier) checkKind(p *presentation) (core.ProofKind, error) {
	confirmation := p.token.Claims.Confirmation
	isBound := confirmation != core.Confirmation{}
	kind := core.Bearer
	if p.Proof != nil {
		kind = p.Proof.Kind()
	}
	switch {
	case isBound && kind == core.Bearer:
		return "", errUnproven(confirmation)
	case !isBound && !v.mayUseBearer(p):
		return "", core.Refuse(core.InvalidToken,
			"the token has no cnf that binds it to a key, and the resource takes no bearer token from this client")
	case !isBound && kind == core.MTLS: // a bearer token, on a connection that happens to have a certificate
		kind = core.Bearer
	case !isBound && kind != core.Bearer:
		return "", core.Refuse(core.InvalidToken, "the token has no cnf, so no proof can be for it")
	}
	if !v.Takes(&p.Target.Policy, kind) {
		return "", core.Refuse(core.InvalidToken, "the resource does not take %s", kind)
	}
	if p.Target.Exposed && !kind.SignsRequest() {
		return "", core.Refuse(core.InvalidToken, "%s needs TLS; over plain HTTP, sign the request", kind)
	}
	return kind, nil
}

// errUnproven refuses a bound token that came without a proof for its key.
func errUnproven(confirmation core.Confirmation) error {
	if isCertificateBound(confirmation) {
		return core.Refuse(core.InvalidToken, "the token is bound to a certificate, and the connection shows none; "+
			"a proxy that ends TLS must be a listed terminator and send Client-Cert")
	}
	return core.Refuse(core.InvalidToken,
		"the token is bound to a key, and the request does not prove possession of it")
}
