package issuer

import (
	"context"
	"time"

	"github.com/edgeauth/edgeauth/core"
)

// authorizationCode follows RFC 6749 §4.1.3.
func (i *Issuer) authorizationCode(ctx context.Context, c *call) (authorization, error) {
	grant, _, err := i.clientsGrant(ctx, c, "code", c.Code, asCode)
	if err != nil {
		return authorization{}, err
	}
	switch {
	case grant.Terms.Key != nil:
		const hint = "the code is one of code_jwtr, and needs the jwt-registered grant"
		return authorization{}, core.Refuse(core.InvalidGrant, hint)
	case c.RedirectURI == "" && !grant.Terms.RedirectImplied:
		const hint = "redirect_uri is missing, and the authorization request had one"
		return authorization{}, core.Refuse(core.InvalidGrant, hint)
	}
	return i.redeemCode(ctx, c, grant)
}

// redeemCode checks a code, and returns what its grant earns.
func (i *Issuer) redeemCode(ctx context.Context, c *call, grant *core.Grant) (authorization, error) {
	if err := i.checkCode(ctx, c, grant); err != nil {
		return authorization{}, err
	}
	return i.redeem(ctx, c, grant)
}

// checkCode checks that the request matches the authorization request, and that the code is unused.
// Reuse revokes the grant, so it is checked only after the rest: a leaked code alone revokes nothing.
func (i *Issuer) checkCode(ctx context.Context, c *call, grant *core.Grant) error {
	terms := grant.Terms
	if err := checkVerifier(terms.Challenge, c.Verifier); err != nil {
		return err
	}
	switch {
	case c.RedirectURI != "" && c.RedirectURI != terms.RedirectURI:
		return core.Refuse(core.InvalidGrant, "redirect_uri differs from that of the authorization request")
	case terms.DPoPKey != "" && !c.hasProven(terms.DPoPKey): // RFC 9449 §10
		const hint = "the code needs a DPoP proof by the key that the authorization request named"
		return core.Refuse(core.InvalidGrant, hint)
	case grant.State != core.GrantApproved:
		return i.refuseReuse(ctx, grant, "code")
	case !c.now.Before(grant.Deadline):
		return core.Refuse(core.InvalidGrant, "the code has expired; it is good for %d s", seconds(codeLifetime))
	}
	return nil
}

func seconds(d time.Duration) int64 { return int64(d / time.Second) }
