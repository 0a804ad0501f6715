package issuer

import (
	"cmp"
	"crypto/hmac"
	"crypto/sha256"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/secret"
	"github.com/edgeauth/edgeauth/internal/wire/b64"
)

// newTokenID returns the token's family followed by a random serial number. The first byte of that
// is the clock's epoch, if the issuer has one.
func (i *Issuer) newTokenID(client *core.Client, resource *core.Resource) (string, error) {
	serial := secret.Bytes(8)
	if i.config.Epoch != nil {
		epoch, err := i.config.Epoch()
		if err != nil {
			return "", err
		}
		serial[0] = epoch
	}
	return client.TokenFamily(resource.Audience) + b64.Encode(serial), nil
}

// newClaims returns the claims that depend neither on the token's format nor on its key.
func (i *Issuer) newClaims(c *call, granted *authorization, resource *core.Resource, scope core.Scope) *core.Claims {
	now := c.now.Truncate(time.Second)
	claims := &core.Claims{
		Issuer:      i.config.URL,
		Subject:     granted.subject,
		ClientID:    c.client.ID,
		Scope:       scope,
		Provenance:  granted.provenance,
		IssuedAt:    now,
		Expires:     now.Add(cmp.Or(granted.lifetime, i.tokenLifetime())),
		ClientNonce: c.ClientNonce,
		Registered:  granted.registered,
	}
	if !granted.notAfter.IsZero() && granted.notAfter.Before(claims.Expires) {
		claims.Expires = granted.notAfter.Truncate(time.Second)
	}
	if claims.MayAct == (core.Actor{}) {
		claims.MayAct.Subject = c.client.MayAct
	}
	if resource.PairwiseSalt != nil {
		hideNames(claims, resource.PairwiseSalt)
	}
	return claims
}

// hideNames gives a pairwise resource names of its own. A client that acts for
// itself is the subject, so its ID is hidden too.
func hideNames(claims *core.Claims, salt []byte) {
	pairwise := func(issuer, name string) string {
		mac := hmac.New(sha256.New, salt)
		if issuer != "" {
			mac.Write([]byte(issuer + "\x00"))
		}
		mac.Write([]byte(name))
		return b64.Encode(mac.Sum(nil)[:12])
	}
	subject := pairwise(claims.SubjectIssuer, claims.Subject)
	if claims.Subject == claims.ClientID {
		claims.ClientID = subject
	}
	var actors []core.Actor
	for _, actor := range claims.Actors {
		actors = append(actors, core.Actor{Subject: pairwise(actor.Issuer, actor.Subject)})
	}
	claims.Subject = subject
	claims.Provenance = core.Provenance{Actors: actors}
}
