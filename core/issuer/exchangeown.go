package issuer

import (
	"cmp"
	"context"
	"errors"
	"strings"

	"github.com/edgeauth/edgeauth/core"
)

// ownParty checks one of this server's access tokens.
func (i *Issuer) ownParty(ctx context.Context, c *call, raw []byte) (*party, error) {
	token, err := i.openGenuine(ctx, raw, append(c.client.Audiences(), c.client.ID))
	if err != nil {
		return nil, err
	}
	token.Raw = raw
	claims := &token.Claims
	if err := i.checkDates("token", claims.NotBefore, claims.Expires, core.InvalidToken); err != nil {
		return nil, err
	}
	if revoked, err := i.config.Revocations.Revoked(ctx, token); revoked || err != nil {
		return nil, cmp.Or(err, error(core.Refuse(core.InvalidToken, "the token has been revoked")))
	}
	// A resource server never has the key. That it may use this grant is its operator's policy.
	isAudience := c.client.IsResource && claims.Audience[0] == c.client.ID
	if claims.Confirmation != (core.Confirmation{}) && !isAudience {
		if err := i.checkHolder(ctx, c, token, core.InvalidToken); err != nil {
			return nil, err
		}
	}
	found := &party{mayAct: claims.MayAct, tokenIssuer: i.config.URL, isClientsOwn: claims.Family() == c.client.TokenFamily(claims.Audience[0])}
	if err := i.revealSubject(ctx, c.client, claims, found.isClientsOwn); err != nil {
		return nil, err
	}
	found.name = core.Actor{Subject: strings.TrimPrefix(claims.Subject, claims.SubjectIssuer+"#"), Issuer: claims.SubjectIssuer}
	if claims.SubjectIssuer == "" {
		found.name.Subject = claims.Subject
	}
	found.authorization = authorization{subject: claims.Subject, provenance: claims.Provenance, usualAudience: claims.Audience[0], notAfter: claims.Expires}
	found.allowed, err = i.withinSubject(ctx, core.Within(c.client.Allowed, claims.Scope), claims)
	return found, err
}

// revealSubject undoes a pairwise name, which can be done only for a client's own.
func (i *Issuer) revealSubject(ctx context.Context, client *core.Client, claims *core.Claims, isClientsOwn bool) error {
	resource, err := i.config.Resources.Resource(ctx, claims.Audience[0])
	switch {
	case errors.Is(err, core.ErrNotFound):
		return core.Refuse(core.InvalidToken, "the token's audience has been removed")
	case err != nil || resource.PairwiseSalt == nil:
		return err
	case !isClientsOwn || claims.Subject != claims.ClientID:
		return core.Refuse(core.InvalidToken, "the token is for a pairwise resource, and does not name its subject")
	}
	claims.Subject, claims.ClientID = client.ID, client.ID
	return nil
}

// withinSubject keeps a change of audience within what the token's user or outside issuer may have there.
func (i *Issuer) withinSubject(ctx context.Context, allowed []core.Allowance, claims *core.Claims) ([]core.Allowance, error) {
	if claims.SubjectIssuer != "" {
		trusted, err := i.config.Trust.TrustedIssuer(ctx, claims.SubjectIssuer)
		if errors.Is(err, core.ErrNotFound) {
			return nil, core.Refuse(core.InvalidToken, "the issuer of the token's subject is no longer trusted")
		}
		if err != nil {
			return nil, err
		}
		return core.Intersect(allowed, trusted.Allowed), nil
	}
	if _, err := i.config.Clients.Client(ctx, claims.Subject); !errors.Is(err, core.ErrNotFound) {
		return allowed, err
	}
	if i.config.Users == nil {
		return allowed, nil
	}
	user, err := i.config.Users.User(ctx, claims.Subject)
	if errors.Is(err, core.ErrNotFound) {
		return nil, core.Refuse(core.InvalidToken, "the token's subject has been removed")
	}
	if err != nil {
		return nil, err
	}
	return withinUser(allowed, user), nil
}
