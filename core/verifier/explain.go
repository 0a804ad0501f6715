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

// Explain makes the checks of CheckToken one by one, and goes on after those of
// the claims that fail. The token is nil if it could not be opened. One with exi
// counts from iat. It asks for no proof, so its result must not grant access.
func (v *Verifier) Explain(ctx context.Context, raw []byte) (token *core.Token, steps []Step) {
	passes := func(check string, err error) bool {
		step := Step{Check: check}
		if err != nil {
			step.Problem = core.AsError(err).Hint
		}
		steps = append(steps, step)
		return err == nil
	}
	if !passes("size", v.checkSize(raw)) {
		return nil, steps
	}
	token, err := v.decode(ctx, raw)
	if !passes("protection", err) {
		return nil, steps
	}
	if claims := &token.Claims; claims.Expires.IsZero() && claims.Lifetime > 0 && !claims.IssuedAt.IsZero() {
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
