package verifier

import (
	"context"
	"slices"
	"time"

	"github.com/edgeauth/edgeauth/core"
)

// maxRegisteredLifetime is what counts as the draft's "short time". A proof's age is limited besides.
const maxRegisteredLifetime = 10 * time.Minute

// checkRegistered follows draft-sakimura-oauth-rjwtprof §4.2.2.
func (v *Verifier) checkRegistered(ctx context.Context, p *presentation, proof *core.RegisteredProof) error {
	if err := checkRegisteredClaims(p, proof); err != nil {
		return err
	}
	if err := v.checkAge(proof.IssuedAt, p.now, core.InvalidToken); err != nil {
		return err
	}
	if err := checkRegisteredParameters(proof); err != nil {
		return err
	}
	key, err := v.checkSignedByBoundKey(ctx, p, &proof.Signature)
	if err != nil {
		return err
	}
	p.coversToken = proof.Token != ""
	return v.consume(p, key, proof.ID, proof.IssuedAt, core.InvalidToken)
}

// checkRegisteredClaims checks the token, the method and the URL if the proof names them, and then its expiry.
func checkRegisteredClaims(p *presentation, proof *core.RegisteredProof) error {
	const code = core.InvalidToken
	switch {
	case proof.Token != "" && proof.Token != string(p.Token):
		return core.Refuse(code, "the request was signed for another access_token")
	case proof.Method != "" && proof.Method != p.Target.Method:
		return core.Refuse(code, "the request's htm is %.20q, and its method is %.20s", proof.Method, p.Target.Method)
	case proof.URL != "" && !containsResource(p.Target.URLs, proof.URL):
		return errWrongURL(code, "the request's htu is", proof.URL, p.Target.URLs)
	case !p.now.Before(proof.Expires):
		return core.Refuse(code, "the signed request expired %d s ago", wholeSeconds(p.now.Sub(proof.Expires)))
	case proof.Expires.Sub(proof.IssuedAt) > maxRegisteredLifetime:
		return core.Refuse(code,
			"the signed request's exp must be within %d s of its iat", wholeSeconds(maxRegisteredLifetime))
	}
	return nil
}

// checkRegisteredParameters checks that the request has exactly the parameters that were signed.
func checkRegisteredParameters(proof *core.RegisteredProof) error {
	for name, values := range proof.Sent {
		if !slices.Equal(values, proof.Covered[name]) {
			return core.Refuse(core.InvalidToken, "the parameter %.40q is not signed, or not with this value", name)
		}
	}
	if missing := len(proof.Covered) - len(proof.Sent); missing > 0 {
		return core.Refuse(core.InvalidToken, "%d of the signed parameters are missing from the request", missing)
	}
	return nil
}
