package issuer

import (
	"cmp"
	"context"
	"errors"
	"slices"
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
	found.allowed = core.Within(c.client.Allowed, claims.Scope)
	return found, i.holdToSubject(ctx, c.client, claims, found)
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

// holdToSubject keeps a change of audience within what the token's subject may have there.
// A resource server's policy reaches beyond a client's own rights and a person's consent, which is what it is for.
func (i *Issuer) holdToSubject(ctx context.Context, client *core.Client, claims *core.Claims, found *party) error {
	if claims.SubjectIssuer != "" {
		trusted, err := i.config.Trust.TrustedIssuer(ctx, claims.SubjectIssuer)
		if errors.Is(err, core.ErrNotFound) {
			return core.Refuse(core.InvalidToken, "the issuer of the token's subject is no longer trusted")
		}
		if err == nil {
			found.allowed = core.Intersect(found.allowed, trusted.Allowed)
		}
		return err
	}
	var most []core.Allowance
	switch subject, err := i.config.Clients.Client(ctx, claims.Subject); {
	case err == nil:
		most = subject.Allowed
	case !errors.Is(err, core.ErrNotFound):
		return err
	default:
		if found.consent, err = i.consentTo(ctx, claims); err != nil {
			return err
		}
		if found.allowed, err = i.withinPerson(ctx, found.allowed, found.consent.Person, core.InvalidScope); err != nil {
			return err
		}
		most = found.consent.Terms.Allowed
	}
	if !client.IsResource {
		found.allowed = core.Intersect(found.allowed, most)
	}
	return nil
}

// consentTo finds the grant that a person's token has come from.
func (i *Issuer) consentTo(ctx context.Context, claims *core.Claims) (*core.Grant, error) {
	ids, err := i.config.Grants.GrantsOf(ctx, claims.Subject)
	if err != nil {
		return nil, err
	}
	for _, id := range slices.Backward(ids) {
		grant, err := i.config.Grants.Grant(ctx, id)
		if err != nil && !errors.Is(err, core.ErrNotFound) {
			return nil, err
		}
		if err == nil && grant.State == core.GrantActive && slices.ContainsFunc(grant.Issued, func(token core.Revocation) bool { return token.ID == claims.ID }) {
			return grant, nil
		}
	}
	return nil, core.Refuse(core.InvalidToken, "the token's subject has been removed, or has signed out")
}
