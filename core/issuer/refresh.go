package issuer

import (
	"context"
	"crypto/sha256"
	"slices"
	"time"

	"github.com/edgeauth/edgeauth/core"
)

// refresh follows RFC 6749 §6, and rotates the refresh token (RFC 9700 §4.14.2).
//
// Each refresh token has a generation number. Using number 4 earns number 5. For a short grace
// period, 4 still works and earns the same 5 again, so a lost response or two parallel requests do
// not lock the client out. Using 4 after that, or using 3, suggests a theft and ends the whole grant.
func (i *Issuer) refresh(ctx context.Context, c *call) (authorization, error) {
	grant, generation, err := i.clientsGrant(ctx, c, "refresh_token", c.RefreshToken, asRefreshToken)
	if err != nil {
		return authorization{}, err
	}
	if err := holdToBinding(c, grant); err != nil {
		// The token is from before the grant was bound to a key, so it may be a thief who bound it.
		if generation < grant.BoundFrom && grant.State == core.GrantActive {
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
		i.rotate(grant, c.now)
		if grant.Binding == (core.GrantBinding{}) { // RFC 9449 §5
			grant.Binding = bindingOf(bound)
			grant.BoundFrom = grant.Generation
		}
	})
	if c.Policies().RefreshKeepsAudience {
		isOtherAudience := func(a core.Allowance) bool { return a.Audience != grant.Audience }
		granted.allowed = slices.DeleteFunc(granted.allowed, isOtherAudience)
	}
	return granted, err
}

// rotate moves the grant on to its next refresh token.
func (i *Issuer) rotate(grant *core.Grant, now time.Time) {
	grant.Generation++
	grant.Rotated = now
	grant.Deadline = now.Add(i.config.RefreshLifetime)
}

// bindingOf returns the keys that later refreshes must use. Only a public client is held to its DPoP
// key or certificate; a confidential one may change them (RFC 9449 §5, RFC 8705 §4).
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

// holdToBinding checks that the request proves the key that the grant is bound to. If the first
// token was bound to an offered key, it makes the request offer that key again (RFC 9200 §5.8.1).
func holdToBinding(c *call, grant *core.Grant) error {
	tie := grant.Binding
	switch {
	case tie.DPoPKey != nil && (c.proven == nil || c.proven.JWKThumbprint() != *tie.DPoPKey):
		return core.Refuse(core.InvalidGrant, "the refresh_token needs a DPoP proof by the key that it was issued to")
	case tie.Certificate != nil && (len(c.Chain) == 0 || sha256.Sum256(c.Chain[0].Raw) != *tie.Certificate):
		return core.Refuse(core.InvalidGrant, "the refresh_token needs the TLS certificate that it was issued to")
	}
	first := core.Confirmation{Key: tie.Key, JWKThumbprint: tie.Thumbprint}
	asked := c.Confirmation
	if first == (core.Confirmation{}) && !offersPublicKey(c.client, asked) {
		return nil
	}
	asksForOtherKey := asked != nil && !namesSameKey(first, *asked)
	if c.proven != nil || asksForOtherKey {
		return core.Refuse(core.InvalidGrant, "a refresh cannot change the key that the first token was bound to")
	}
	c.Confirmation = &first
	return nil
}

// offersPublicKey reports whether req_cnf names a public key. Without req_cnf a request gets a new
// symmetric key, and a kid that is not the client's own names the symmetric key of a live association.
func offersPublicKey(client *core.Client, asked *core.Confirmation) bool {
	if asked == nil {
		return false
	}
	hasOnlyKeyID := *asked == core.Confirmation{KeyID: asked.KeyID}
	namesRegisteredKey := client.Key != nil && client.Key.ID() == asked.KeyID
	return !hasOnlyKeyID || namesRegisteredKey
}

func namesSameKey(a, b core.Confirmation) bool {
	byKey := a.Confirms(b.Key) || b.Confirms(a.Key)
	byThumbprint := a.JWKThumbprint != nil && b.JWKThumbprint != nil && *a.JWKThumbprint == *b.JWKThumbprint
	byKeyID := a.Key != nil && b.HasOnlyKeyID() && b.KeyID == a.Key.ID()
	return byKey || byThumbprint || byKeyID
}

// grantOfRefreshToken returns the grant of a genuine refresh token, and nil for any other token.
func (i *Issuer) grantOfRefreshToken(ctx context.Context, token []byte) (*core.Grant, error) {
	grant, _, err := i.grantAt(ctx, string(token), asRefreshToken)
	return grant, err
}
