package issuer

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/edgeauth/edgeauth/core"
)

// maxLiveTokens bounds a grant's record. A token beyond it revokes the oldest.
const maxLiveTokens = 64

// fromGrant returns what a person's grant earns now: the person and the client may have less than they had.
func (i *Issuer) fromGrant(ctx context.Context, c *call, grant *core.Grant, commit func(*binding)) (authorization, error) {
	allowed, err := i.withinPerson(ctx, core.Intersect(grant.Terms.Allowed, c.client.Allowed), grant.Person, core.InvalidGrant)
	if err != nil {
		return authorization{}, err
	}
	return authorization{
		subject: grant.Person.Name, allowed: allowed, usualAudience: grant.Audience, registered: grant.Terms.Key != nil,
		commit: func(ctx context.Context, token core.Revocation, bound *binding) error {
			commit(bound)
			if grant.Generation > 0 {
				bound.response.RefreshToken = handleOf(grant, asRefreshToken, grant.Generation)
			}
			return i.recordToken(ctx, c.now, grant, token)
		},
	}, nil
}

// redeem is fromGrant for a code or a device code, which work once.
func (i *Issuer) redeem(ctx context.Context, c *call, grant *core.Grant) (authorization, error) {
	return i.fromGrant(ctx, c, grant, func(bound *binding) {
		grant.State, grant.Audience, grant.Binding = core.GrantActive, bound.resource.Audience, bindingOf(bound)
		grant.Terms.State = ""
		if slices.Contains(c.client.Grants, core.RefreshToken) {
			i.rotate(grant, c.now)
		}
	})
}

func (i *Issuer) recordToken(ctx context.Context, now time.Time, grant *core.Grant, token core.Revocation) error {
	live := slices.DeleteFunc(grant.Issued, func(issued core.Revocation) bool { return !now.Before(issued.Expires) })
	if len(live) >= maxLiveTokens {
		// Throttled, so that one person cannot use up the revocations of the client's other users.
		if err := i.admitStranger("person " + grant.Person.Name); err != nil {
			return err
		}
		if err := i.revoke(ctx, now, live[0]); err != nil {
			return err
		}
		live = live[1:]
	}
	grant.Issued = append(live, token) //nolint:gocritic // live is grant.Issued, filtered in place
	grant.KeepUntil = slices.MaxFunc([]time.Time{grant.KeepUntil, grant.Deadline, token.Expires}, time.Time.Compare)
	return i.config.Grants.SaveGrant(ctx, now, grant)
}

// endGrant stops a grant's refresh tokens, and then revokes its access tokens. Doing it again finishes what a crash has left.
func (i *Issuer) endGrant(ctx context.Context, id string) error {
	return retryConflicts(func() error {
		grant, err := i.config.Grants.Grant(ctx, id)
		if errors.Is(err, core.ErrNotFound) {
			return nil
		}
		if err != nil {
			return err
		}
		now := i.config.Now()
		if grant.State != core.GrantEnded {
			grant.State, grant.KeepUntil = core.GrantEnded, now.Add(core.TimeToDecide) // or its consent form would work again
			for _, token := range grant.Issued {
				grant.KeepUntil = slices.MaxFunc([]time.Time{grant.KeepUntil, token.Expires}, time.Time.Compare)
			}
			if err := i.config.Grants.SaveGrant(ctx, now, grant); err != nil {
				return err
			}
			i.config.Observe.Tell(core.Event{Kind: core.Revoked, Action: "grant", ClientID: grant.Terms.ClientID, Subject: grant.Person.Name})
		}
		for index := range grant.Issued {
			grant.Issued[index].ByOperator = true // or a thief could fill the client's quota first
		}
		return i.revoke(ctx, now, grant.Issued...)
	})
}

// refuseReuse ends a grant whose code or refresh token two parties seem to have.
func (i *Issuer) refuseReuse(ctx context.Context, grant *core.Grant, what string) error {
	if err := i.endGrant(ctx, grant.ID); err != nil {
		return err
	}
	return core.Refuse(core.InvalidGrant, "the %s has been used before, so all tokens of its grant are revoked", what)
}

// SignOut ends all grants of a person, and revokes their tokens.
func (i *Issuer) SignOut(ctx context.Context, person string) error {
	ids, err := i.config.Grants.GrantsOf(ctx, person)
	for _, id := range ids {
		err = errors.Join(err, i.endGrant(ctx, id))
	}
	return err
}
