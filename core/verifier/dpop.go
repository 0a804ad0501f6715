package verifier

import (
	"context"
	"crypto/subtle"
	"slices"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/wire/urlnorm"
)

// ProvenKey implements core.ProofChecker, for the token endpoint (RFC 9449 §5).
func (v *Verifier) ProvenKey(
	ctx context.Context, clientID string, proof core.Proof, target core.Target,
) (*core.Key, error) {
	dpop, ok := proof.(*core.DPoPProof)
	if !ok {
		return nil, core.Refuse(core.InvalidRequest, "a token request can only carry a DPoP proof")
	}
	p := presentation{Request: Request{Proof: proof, Target: target}, now: v.config.Now(), clientID: clientID}
	if err := v.checkDPoP(ctx, &p, dpop); err != nil {
		return nil, err
	}
	return dpop.Key, nil
}

// checkDPoP makes the checks of RFC 9449 §4.3 that go beyond syntax, cheapest first.
func (v *Verifier) checkDPoP(ctx context.Context, p *presentation, proof *core.DPoPProof) error {
	const code = core.InvalidDPoPProof
	if proof.Method != p.Target.Method {
		return core.Refuse(code,
			"the proof's htm is %.20q, and the request's method is %.20s", proof.Method, p.Target.Method)
	}
	if !containsResource(p.Target.URLs, proof.URL) {
		return errWrongURL(code, "the proof's htu is", proof.URL, p.Target.URLs)
	}
	if err := v.checkAge(proof.IssuedAt, p.now, code); err != nil {
		return err
	}
	// A MAC under a key that the proof itself carries proves nothing.
	if proof.Key == nil || proof.Key.IsSecret() {
		return core.Refuse(code, "the proof's signature must be by a public key in its jwk")
	}
	if p.token != nil {
		if err := v.checkDPoPMatchesToken(ctx, p, proof); err != nil {
			return err
		}
		p.coversToken = true
	}
	p.generation = v.nonces.generation.Load()
	hasValidNonce, isOwnNonce := v.nonces.checkDPoP(proof.Nonce, p.now)
	if v.config.RequireNonce && !hasValidNonce {
		return errNeedsNonce()
	}
	p.hasOwnNonce = isOwnNonce
	if !v.clientKeys.verify(proof.Key, proof.Signed, proof.Value) {
		return core.Refuse(code, "the proof's signature does not verify under its jwk")
	}
	if err := checkChannel(p, &proof.Signature, code); err != nil {
		return err
	}
	return v.consume(p, proof.Key, proof.ID, proof.IssuedAt, code)
}

// checkDPoPMatchesToken checks that the proof names the request's token, and carries that token's key.
func (v *Verifier) checkDPoPMatchesToken(ctx context.Context, p *presentation, proof *core.DPoPProof) error {
	if subtle.ConstantTimeCompare(proof.TokenHash, p.tokenHash[:]) != 1 {
		return core.Refuse(core.InvalidDPoPProof, "the proof's ath must be the hash of this access token")
	}
	bound, err := v.boundKey(ctx, p.token, &proof.Signature)
	if err != nil {
		return err
	}
	// An RSA key that names no algorithm is read as RS256. So a key that seems to be for RS256 may be for PS256.
	mayBeUnspecified := bound.Algorithm() == core.RS256
	if bound.Algorithm() != proof.Key.Algorithm() && !mayBeUnspecified {
		return core.Refuse(core.InvalidDPoPProof,
			"the proof uses %s, and the token's key is for %s", proof.Key.Algorithm(), bound.Algorithm())
	}
	return nil
}

// containsResource reports whether claimed names the same resource as one of the known URLs.
func containsResource(known []string, claimed string) bool {
	return slices.ContainsFunc(known, func(url string) bool { return urlnorm.SameResource(url, claimed) })
}

func errNeedsNonce() error {
	return core.Refuse(core.UseDPoPNonce, "the proof needs the nonce that is in the DPoP-Nonce header")
}

func errWrongURL(code core.Code, what, claimed string, known []string) error {
	if len(known) == 0 {
		return core.Refuse(code, "%s %.70q, and the server has no public URL configured to match it", what, claimed)
	}
	return core.Refuse(code, "%s %.70q, and the request went to %.70q", what, claimed, known[0])
}
