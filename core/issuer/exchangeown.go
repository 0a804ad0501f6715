package issuer

import (
	"context"
	"errors"
	"slices"

	"github.com/edgeauth/edgeauth/core"
)

// ownParty checks one of this server's access tokens.
func (i *Issuer) ownParty(ctx context.Context, c *call, as role, raw []byte) (*party, error) {
	token, err := i.openValid(ctx, c.client, raw)
	if err != nil {
		return nil, err
	}
	if err := i.checkPresenter(ctx, c, as, token); err != nil {
		return nil, err
	}
	claims := &token.Claims
	audience := claims.Audience[0]
	isClientsOwn := claims.Family() == c.client.TokenFamily(audience)
	var pairwise *core.Resource
	claims.Sources, pairwise, err = i.revealSources(ctx, claims)
	if err != nil {
		return nil, err
	}
	resource, err := i.audienceOf(ctx, claims)
	if err != nil {
		return nil, err
	}
	// Such a token is good only for some routes, and a bound token in exchange would open all the others.
	if claims.Confirmation == (core.Confirmation{}) && !resource.AllowBearer {
		return nil, core.Refuse(core.InvalidToken, "a bearer token for single routes cannot be exchanged")
	}
	if resource.PairwiseSalt != nil {
		pairwise = resource
		if err := revealSubject(c.client, claims, isClientsOwn); err != nil {
			return nil, err
		}
	}
	found := &party{
		authorization: authorization{
			subject:        claims.Subject,
			provenance:     claims.Provenance,
			allowed:        core.Within(c.client.Allowed, claims.Scope),
			usualAudience:  audience,
			notAfter:       claims.Expires,
			sources:        sourcesFrom(claims),
			pairwiseSource: pairwise,
		},
		name:         originalName(claims),
		mayAct:       claims.MayAct,
		tokenIssuer:  i.config.URL,
		isClientsOwn: isClientsOwn,
	}
	if claims.SubjectIssuer != "" {
		return found, i.limitToOutsideSubject(ctx, found)
	}
	return found, i.limitToLocalSubject(ctx, c.client, found)
}

// openValid returns a genuine token that has neither expired nor been revoked.
func (i *Issuer) openValid(ctx context.Context, client *core.Client, raw []byte) (*core.Token, error) {
	token, err := i.openGenuine(ctx, raw, append(client.Audiences(), client.ID))
	if err != nil {
		return nil, err
	}
	token.Raw = raw
	if err := i.checkDates("token", token.Claims.NotBefore, token.Claims.Expires, core.InvalidToken); err != nil {
		return nil, err
	}
	revoked, err := i.Revoked(ctx, token)
	if revoked {
		return nil, core.Refuse(core.InvalidToken, "the token has been revoked")
	}
	return token, err
}

// checkPresenter checks that the client may hand in a token. A resource server never has the key
// of a token that was shown to it, so it needs no proof for the subject. For an actor it does, or
// it could claim that anybody who has called it is acting.
func (i *Issuer) checkPresenter(ctx context.Context, c *call, as role, token *core.Token) error {
	if c.client.IsResource && as == asSubject {
		if token.Claims.Audience[0] != c.client.ID {
			return errNotForResource()
		}
		return nil
	}
	if token.Claims.Confirmation == (core.Confirmation{}) {
		return nil
	}
	return i.checkHolder(ctx, c, token, core.InvalidToken)
}

// audienceOf returns the resource server that one of this server's tokens is for.
func (i *Issuer) audienceOf(ctx context.Context, claims *core.Claims) (*core.Resource, error) {
	resource, err := i.config.Resources.Resource(ctx, claims.Audience[0])
	if errors.Is(err, core.ErrNotFound) {
		return nil, core.Refuse(core.InvalidToken, "the token's audience has been removed")
	}
	return resource, err
}

// revealSubject undoes a pairwise name, which can be done only for a client's own.
func revealSubject(client *core.Client, claims *core.Claims, isClientsOwn bool) error {
	if !isClientsOwn || claims.Subject != claims.ClientID {
		return core.Refuse(core.InvalidToken, "the token is for a pairwise resource, and does not name its subject")
	}
	claims.Subject = client.ID
	claims.ClientID = client.ID
	return nil
}

// limitToOutsideSubject applies the present trust in the subject's issuer. It also names the subject
// anew, since a user or a client may have been given its name in the meantime.
func (i *Issuer) limitToOutsideSubject(ctx context.Context, found *party) error {
	trusted, err := i.config.Trust.TrustedIssuer(ctx, found.name.Issuer)
	if err != nil && !errors.Is(err, core.ErrNotFound) {
		return err
	}
	if err != nil || !trusted.IsFor(core.ForAssertions) || !trusted.Admits(found.name.Subject) {
		return core.Refuse(core.InvalidToken, "the issuer of the token's subject is no longer trusted for it")
	}
	found.allowed = core.Intersect(found.allowed, trusted.Allowed)
	found.subject, err = i.localName(ctx, found.name, core.InvalidToken)
	return err
}

// limitToLocalSubject keeps a change of audience within what a client or a person may have there.
// A resource server's policy reaches beyond a client's own permissions, which is what it is for.
func (i *Issuer) limitToLocalSubject(ctx context.Context, client *core.Client, found *party) error {
	subject, err := i.config.Clients.Client(ctx, found.subject)
	if errors.Is(err, core.ErrNotFound) {
		return i.limitToConsent(ctx, client, found)
	}
	if err != nil {
		return err
	}
	if !client.IsResource {
		found.allowed = core.Intersect(found.allowed, subject.Allowed)
	}
	return nil
}

// limitToConsent keeps a person's token within what the consent page has shown.
func (i *Issuer) limitToConsent(ctx context.Context, client *core.Client, found *party) error {
	grant, err := i.grantOfToken(ctx, found.subject, found.sources[0])
	if err != nil {
		return err
	}
	found.consent = grant
	found.allowed, err = i.withinPerson(ctx, found.allowed, grant.Person, core.InvalidScope)
	if err != nil {
		return err
	}
	switch terms := grant.Terms; {
	case !client.IsResource:
		found.allowed = core.Intersect(found.allowed, terms.Allowed)
	case terms.Disclosure != nil: // the first release recorded none
		found.allowed = core.Intersect(found.allowed, terms.Disclosure.Onward)
	}
	return nil
}

// grantOfToken finds the grant that a person's token has come from.
func (i *Issuer) grantOfToken(ctx context.Context, person, tokenID string) (*core.Grant, error) {
	ids, err := i.config.Grants.GrantsOf(ctx, person)
	if err != nil {
		return nil, err
	}
	isToken := func(token core.Revocation) bool { return token.ID == tokenID }
	for _, id := range slices.Backward(ids) {
		grant, err := i.config.Grants.Grant(ctx, id)
		if errors.Is(err, core.ErrNotFound) {
			continue
		}
		if err != nil {
			return nil, err
		}
		if grant.State == core.GrantActive && slices.ContainsFunc(grant.Issued, isToken) {
			return grant, nil
		}
	}
	return nil, core.Refuse(core.InvalidToken, "the token's subject has been removed, or has signed out")
}
