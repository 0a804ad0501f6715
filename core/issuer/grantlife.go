package issuer

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/edgeauth/edgeauth/core"
)

// maxLiveTokens bounds a grant's record, which has this many tokens of its own and as many exchanged ones.
const maxLiveTokens = 64

// fromGrant returns what a person's grant earns now, since the person or the client may have lost
// permissions after the consent. update changes the grant just before it is saved with the new token.
func (i *Issuer) fromGrant(
	ctx context.Context, c *call, grant *core.Grant, update func(*binding),
) (authorization, error) {
	allowed := core.Intersect(grant.Terms.Allowed, c.client.Allowed)
	allowed, err := i.withinPerson(ctx, allowed, grant.Person, core.InvalidGrant)
	if err != nil {
		return authorization{}, err
	}
	return authorization{
		subject:       grant.Person.Name,
		allowed:       allowed,
		usualAudience: grant.Audience,
		registered:    grant.Terms.Key != nil,
		commit: func(ctx context.Context, token core.Revocation, bound *binding) error {
			update(bound)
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
		grant.State = core.GrantActive
		grant.Audience = bound.resource.Audience
		grant.Binding = bindingOf(bound)
		grant.Terms.State = ""
		wasDisclosed := grant.Terms.Disclosure == nil || grant.Terms.Disclosure.Refresh
		if wasDisclosed && slices.Contains(c.client.Grants, core.RefreshToken) {
			i.rotate(grant, c.now)
		}
	})
}

// recordToken adds a token to its grant. Beyond maxLiveTokens, it revokes the oldest.
func (i *Issuer) recordToken(ctx context.Context, now time.Time, grant *core.Grant, token core.Revocation) error {
	if countLiveTokens(grant, now, false) >= maxLiveTokens {
		// Rate limited, so that one person cannot use up the revocations of the client's other users.
		if err := i.checkRateLimit("person " + grant.Person.Name); err != nil {
			return err
		}
		oldest := slices.IndexFunc(grant.Issued, func(issued core.Revocation) bool {
			return !issued.Exchanged && now.Before(issued.Expires)
		})
		if err := i.revoke(ctx, now, grant.Issued[oldest]); err != nil {
			return err
		}
		grant.Issued = slices.Delete(grant.Issued, oldest, oldest+1)
	}
	return i.saveWithToken(ctx, now, grant, token)
}

// recordExchangedToken adds a token to a grant only so that it gets onto the revocation list even
// after a restart. Its sources revoke it anyway, so it is left out if the grant is full or busy.
func (i *Issuer) recordExchangedToken(
	ctx context.Context, now time.Time, grant *core.Grant, token core.Revocation,
) error {
	if countLiveTokens(grant, now, true) >= maxLiveTokens {
		return nil
	}
	token.Exchanged = true
	err := i.saveWithToken(ctx, now, grant, token)
	if errors.Is(err, core.ErrConflict) {
		return nil
	}
	return err
}

func countLiveTokens(grant *core.Grant, now time.Time, exchanged bool) (count int) {
	for _, token := range grant.Issued {
		if token.Exchanged == exchanged && now.Before(token.Expires) {
			count++
		}
	}
	return count
}

func (i *Issuer) saveWithToken(ctx context.Context, now time.Time, grant *core.Grant, token core.Revocation) error {
	hasExpired := func(issued core.Revocation) bool { return !now.Before(issued.Expires) }
	grant.Issued = slices.DeleteFunc(grant.Issued, hasExpired)
	grant.Issued = append(grant.Issued, token)
	grant.KeepUntil = latest(grant.KeepUntil, grant.Deadline, token.Expires)
	return i.config.Grants.SaveGrant(ctx, now, grant)
}

func latest(times ...time.Time) time.Time { return slices.MaxFunc(times, time.Time.Compare) }

// endGrant stops a grant's refresh tokens, and then revokes its access tokens. If a crash comes
// between the two, calling it again completes the work.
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
			if err := i.saveAsEnded(ctx, now, grant); err != nil {
				return err
			}
		}
		// They are exempt from the client's quota. Otherwise a thief could fill it to prevent this.
		for index := range grant.Issued {
			grant.Issued[index].ByOperator = true
		}
		return i.revoke(ctx, now, grant.Issued...)
	})
}

func (i *Issuer) saveAsEnded(ctx context.Context, now time.Time, grant *core.Grant) error {
	grant.State = core.GrantEnded
	// The record must outlive the consent form, which would otherwise work a second time.
	grant.KeepUntil = now.Add(core.TimeToDecide)
	for _, token := range grant.Issued {
		grant.KeepUntil = latest(grant.KeepUntil, token.Expires)
	}
	if err := i.config.Grants.SaveGrant(ctx, now, grant); err != nil {
		return err
	}
	i.config.Observe.Tell(core.Event{
		Kind:     core.Revoked,
		Action:   "grant",
		ClientID: grant.Terms.ClientID,
		Subject:  grant.Person.Name,
	})
	return nil
}

// refuseReuse ends a grant whose code or refresh token two parties seem to have.
func (i *Issuer) refuseReuse(ctx context.Context, grant *core.Grant, what string) error {
	if err := i.endGrant(ctx, grant.ID); err != nil {
		return err
	}
	return core.Refuse(core.InvalidGrant, "the %s has been used before, so all tokens of its grant are revoked", what)
}
