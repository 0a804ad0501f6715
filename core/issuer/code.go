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
		return authorization{}, core.Refuse(core.InvalidGrant, "the code is one of code_jwtr, and needs the jwt-registered grant")
	case c.RedirectURI == "" && !grant.Terms.RedirectImplied:
		return authorization{}, core.Refuse(core.InvalidGrant, "redirect_uri is missing, and the authorization request had one")
	}
	return i.redeemCode(ctx, c, grant)
}

// redeemCode looks for reuse only in a request that is else valid, so that a leaked code alone revokes nothing.
func (i *Issuer) redeemCode(ctx context.Context, c *call, grant *core.Grant) (authorization, error) {
	terms := grant.Terms
	err := checkVerifier(terms.Challenge, c.Verifier)
	switch {
	case err != nil:
	case c.RedirectURI != "" && c.RedirectURI != terms.RedirectURI:
		err = core.Refuse(core.InvalidGrant, "redirect_uri differs from that of the authorization request")
	case terms.DPoPKey != "" && (c.proven == nil || c.proven.JWKThumbprint().String() != terms.DPoPKey): // RFC 9449 §10
		err = core.Refuse(core.InvalidGrant, "the code needs a DPoP proof by the key that the authorization request named")
	case grant.State != core.GrantApproved:
		err = i.refuseReuse(ctx, grant, "code")
	case !c.now.Before(grant.Deadline):
		err = core.Refuse(core.InvalidGrant, "the code has expired; it is good for %d s", seconds(codeLifetime))
	}
	if err != nil {
		return authorization{}, err
	}
	return i.redeem(ctx, c, grant)
}

func seconds(d time.Duration) int64 { return int64(d / time.Second) }
