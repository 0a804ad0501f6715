package issuer

import (
	"context"
	"crypto/sha256"
	"slices"
	"time"

	"github.com/edgeauth/edgeauth/core"
)

// refresh follows RFC 6749 §6 and RFC 9700 §4.14.2. Within the grace, the last
// but one refresh token earns the same successor again, so a lost response or a race strands nobody.
func (i *Issuer) refresh(ctx context.Context, c *call) (authorization, error) {
	grant, generation, err := i.clientsGrant(ctx, c, "refresh_token", c.RefreshToken, asRefreshToken)
	if err != nil {
		return authorization{}, err
	}
	if err := holdToBinding(c, grant); err != nil {
		if generation < grant.BoundFrom && grant.State == core.GrantActive { // whoever bound it may be a thief
			return authorization{}, i.refuseReuse(ctx, grant, "refresh_token")
		}
		return authorization{}, err
	}
	inGrace := generation+1 == grant.Generation && c.now.Sub(grant.Rotated).Abs() <= i.config.RefreshGrace
	switch {
	case grant.State != core.GrantActive:
		return authorization{}, core.Refuse(core.InvalidGrant, "the refresh_token has been revoked")
	case generation != grant.Generation && !inGrace:
		return authorization{}, i.refuseReuse(ctx, grant, "refresh_token")
	case !c.now.Before(grant.Deadline):
		return authorization{}, core.Refuse(core.InvalidGrant, "the refresh_token has expired")
	}
	granted, err := i.fromGrant(ctx, c, grant, func(bound *binding) {
		if inGrace {
			return
		}
		if i.rotate(grant, c.now); grant.Binding == (core.GrantBinding{}) { // RFC 9449 §5
			grant.Binding, grant.BoundFrom = bindingOf(bound), grant.Generation
		}
	})
	if c.EffectivePolicies().RefreshKeepsAudience {
		granted.allowed = slices.DeleteFunc(granted.allowed, func(a core.Allowance) bool { return a.Audience != grant.Audience })
	}
	return granted, err
}

func (i *Issuer) rotate(grant *core.Grant, now time.Time) {
	grant.Generation, grant.Rotated, grant.Deadline = grant.Generation+1, now, now.Add(i.config.RefreshLifetime)
}

// bindingOf leaves a confidential client free to change the key that it proves (RFC 9449 §5, RFC 8705 §4).
func bindingOf(b *binding) (tie core.GrantBinding) {
	isPublic := b.client.Auth == core.Public
	if b.request.Confirmation != nil {
		tie.Key, tie.Thumbprint = b.offer.Key, b.offer.JWKThumbprint
	}
	if isPublic && b.proven != nil {
		tie.DPoPKey = new(b.proven.JWKThumbprint())
	} else if isPublic && len(b.request.Chain) > 0 {
		tie.Certificate = new(core.Thumbprint(sha256.Sum256(b.request.Chain[0].Raw)))
	}
	return tie
}

// holdToBinding has the request offer the grant's key, if there is one (RFC 9200 §5.8.1).
func holdToBinding(c *call, grant *core.Grant) error {
	tie := grant.Binding
	switch {
	case tie.DPoPKey != nil && (c.proven == nil || c.proven.JWKThumbprint() != *tie.DPoPKey):
		return core.Refuse(core.InvalidGrant, "the refresh_token needs a DPoP proof by the key that it was issued to")
	case tie.Certificate != nil && (len(c.Chain) == 0 || sha256.Sum256(c.Chain[0].Raw) != *tie.Certificate):
		return core.Refuse(core.InvalidGrant, "the refresh_token needs the TLS certificate that it was issued to")
	}
	first, asked := core.Confirmation{Key: tie.Key, JWKThumbprint: tie.Thumbprint}, c.Confirmation
	switch {
	case first == core.Confirmation{} && (asked == nil || *asked == core.Confirmation{KeyID: asked.KeyID} && (c.client.Key == nil || c.client.Key.ID() != asked.KeyID)):
		return nil // a fresh symmetric key, or that of a live association
	case c.proven != nil || asked != nil && !namesSameKey(first, *asked):
		return core.Refuse(core.InvalidGrant, "a refresh cannot change the key that the first token was bound to")
	}
	c.Confirmation = &first
	return nil
}

func namesSameKey(a, b core.Confirmation) bool {
	return a.Confirms(b.Key) || b.Confirms(a.Key) ||
		a.JWKThumbprint != nil && b.JWKThumbprint != nil && *a.JWKThumbprint == *b.JWKThumbprint ||
		a.Key != nil && b.KeyID != "" && b == core.Confirmation{KeyID: a.Key.ID()}
}

// grantOfRefreshToken returns nil for any other token.
func (i *Issuer) grantOfRefreshToken(ctx context.Context, token []byte) (*core.Grant, error) {
	grant, _, err := i.grantAt(ctx, string(token), asRefreshToken)
	return grant, err
}
