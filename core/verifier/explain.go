package verifier

import (
	"context"

	"github.com/edgeauth/edgeauth/core"
)

// A Step is one check of a token. Problem is empty if the token has passed it.
type Step struct {
	Check   string `json:"check"`
	Problem string `json:"problem,omitempty"`
}

// Explain makes the checks of CheckToken one by one, and continues after a claim
// that fails. The token is nil if it could not be opened. A lifetime in exi
// counts from iat. It asks for no proof, so its result must not grant access.
func (v *Verifier) Explain(ctx context.Context, raw []byte) (token *core.Token, steps []Step) {
	passes := func(check string, err error) bool {
		if err != nil {
			steps = append(steps, Step{Check: check, Problem: core.AsError(err).Hint})
			return false
		}
		steps = append(steps, Step{Check: check})
		return true
	}
	if !passes("size", v.checkSize(raw)) {
		return nil, steps
	}
	token, err := v.decode(ctx, raw)
	if !passes("protection", err) {
		return nil, steps
	}
	claims := &token.Claims
	hasOnlyLifetime := claims.Expires.IsZero() && claims.Lifetime > 0
	if hasOnlyLifetime && !claims.IssuedAt.IsZero() {
		claims.Expires = claims.IssuedAt.Add(claims.Lifetime)
	}
	for _, claim := range claimChecks {
		passes(claim.name, claim.check(v, token, v.config.Now()))
	}
	if v.config.Revocations != nil {
		passes("revocation", v.checkRevocation(ctx, token))
	}
	return token, steps
}
