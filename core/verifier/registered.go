package verifier

import (
	"context"
	"slices"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/wire/urlnorm"
)

// maxRegisteredLifetime is what counts as the draft's "short time". A proof's age is limited besides.
const maxRegisteredLifetime = 10 * time.Minute

// checkRegistered follows draft-sakimura-oauth-rjwtprof §4.2.2.
func (v *Verifier) checkRegistered(ctx context.Context, p *presentation, proof *core.RegisteredProof) error {
	switch {
	case proof.Token != "" && proof.Token != string(p.Token):
		return core.Refuse(core.InvalidToken, "the request was signed for another access_token")
	case proof.Method != "" && proof.Method != p.Target.Method:
		return core.Refuse(core.InvalidToken, "the request's htm is %.20q, and its method is %.20s", proof.Method, p.Target.Method)
	case proof.URL != "" && !slices.ContainsFunc(p.Target.URLs, func(url string) bool { return urlnorm.SameResource(url, proof.URL) }):
		return wrongURL(core.InvalidToken, "the request's htu is", proof.URL, p.Target.URLs)
	case !p.now.Before(proof.Expires):
		return core.Refuse(core.InvalidToken, "the signed request expired %d s ago", wholeSeconds(p.now.Sub(proof.Expires)))
	case proof.Expires.Sub(proof.IssuedAt) > maxRegisteredLifetime:
		return core.Refuse(core.InvalidToken, "the signed request's exp must be within %d s of its iat", wholeSeconds(maxRegisteredLifetime))
	}
	if err := v.checkAge(proof.IssuedAt, p.now, core.InvalidToken); err != nil {
		return err
	}
	for name, values := range proof.Sent {
		if !slices.Equal(values, proof.Covered[name]) {
			return core.Refuse(core.InvalidToken, "the parameter %.40q is not signed, or not with this value", name)
		}
	}
	if len(proof.Covered) > len(proof.Sent) {
		return core.Refuse(core.InvalidToken, "%d of the signed parameters are missing from the request", len(proof.Covered)-len(proof.Sent))
	}
	key, err := v.boundKey(ctx, p.token, &proof.Signature)
	if err != nil {
		return err
	}
	if err := v.checkSignature(p, key, &proof.Signature, core.InvalidToken); err != nil {
		return err
	}
	p.coversToken = proof.Token != ""
	return v.spend(p, key, proof.ID, proof.IssuedAt, core.InvalidToken)
}
