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
			return i.recordToken(ctx, c, grant, token, bound.response)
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

func (i *Issuer) recordToken(ctx context.Context, c *call, grant *core.Grant, token core.Revocation, response *core.TokenResponse) error {
	live := slices.DeleteFunc(grant.Issued, func(issued core.Revocation) bool { return !c.now.Before(issued.Expires) })
	if len(live) >= maxLiveTokens {
		if err := i.config.Revocations.Revoke(ctx, c.now, live[0]); err != nil {
			return err
		}
		live = live[1:]
	}
	grant.Issued = append(live, token) //nolint:gocritic // live is grant.Issued, filtered in place
	grant.KeepUntil = slices.MaxFunc([]time.Time{grant.KeepUntil, grant.Deadline, token.Expires}, time.Time.Compare)
	if grant.Generation > 0 {
		response.RefreshToken = handleOf(grant, asRefreshToken, grant.Generation)
	}
	return i.config.Grants.SaveGrant(ctx, c.now, grant)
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
			grant.State, grant.KeepUntil = core.GrantEnded, now
			for _, token := range grant.Issued {
				grant.KeepUntil = slices.MaxFunc([]time.Time{grant.KeepUntil, token.Expires}, time.Time.Compare)
			}
			if err := i.config.Grants.SaveGrant(ctx, now, grant); err != nil {
				return err
			}
		}
		for index := range grant.Issued {
			grant.Issued[index].ByOperator = true // or a thief could fill the client's quota first
		}
		return i.config.Revocations.Revoke(ctx, now, grant.Issued...)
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
