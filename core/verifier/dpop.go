package verifier

import (
	"context"
	"crypto/subtle"
	"slices"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/wire/urlnorm"
)

// ProvenKey implements core.ProofChecker, for the token endpoint (RFC 9449 §5).
func (v *Verifier) ProvenKey(ctx context.Context, clientID string, proof core.Proof, target core.Target) (*core.Key, error) {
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
	if proof.Method != p.Target.Method {
		return core.Refuse(core.InvalidDPoPProof, "the proof's htm is %.20q, and the request's method is %.20s", proof.Method, p.Target.Method)
	}
	if !slices.ContainsFunc(p.Target.URLs, func(url string) bool { return urlnorm.SameResource(url, proof.URL) }) {
		return wrongURL(core.InvalidDPoPProof, "the proof's htu is", proof.URL, p.Target.URLs)
	}
	if err := v.checkAge(proof.IssuedAt, p.now, core.InvalidDPoPProof); err != nil {
		return err
	}
	// A MAC under a key that the proof itself carries shows nothing.
	if proof.Key == nil || proof.Key.IsSecret() {
		return core.Refuse(core.InvalidDPoPProof, "the proof's signature must be by a public key in its jwk")
	}
	if p.token != nil {
		if subtle.ConstantTimeCompare(proof.TokenHash, p.tokenHash[:]) != 1 {
			return core.Refuse(core.InvalidDPoPProof, "the proof's ath must be the hash of this access token")
		}
		bound, err := v.boundKey(ctx, p.token, &proof.Signature)
		if err != nil {
			return err
		}
		// RS256 is also what an RSA key gets that names no algorithm.
		if own := bound.Algorithm(); own != proof.Key.Algorithm() && own != core.RS256 {
			return core.Refuse(core.InvalidDPoPProof, "the proof uses %s, and the token's key is for %s", proof.Key.Algorithm(), own)
		}
	}
	p.coversToken, p.generation = p.token != nil, v.nonces.generation.Load()
	var isValid bool
	if isValid, p.hasNonce = v.nonces.valid(proof.Nonce, p.now); v.config.RequireNonce && !isValid {
		return errNeedsNonce()
	}
	if !v.clientKeys.verify(proof.Key, proof.Signed, proof.Value) {
		return core.Refuse(core.InvalidDPoPProof, "the proof's signature does not verify under its jwk")
	}
	if err := checkChannel(p, &proof.Signature, core.InvalidDPoPProof); err != nil {
		return err
	}
	return v.spend(p, proof.Key, proof.ID, proof.IssuedAt, core.InvalidDPoPProof)
}

func errNeedsNonce() error {
	return core.Refuse(core.UseDPoPNonce, "the proof needs the nonce that is in the DPoP-Nonce header")
}

func wrongURL(code core.Code, what, claimed string, known []string) error {
	if len(known) == 0 {
		return core.Refuse(code, "%s %.70q, and the server has no public URL configured to match it", what, claimed)
	}
	return core.Refuse(code, "%s %.70q, and the request went to %.70q", what, claimed, known[0])
}
