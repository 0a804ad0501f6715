package issuer

import (
	"cmp"
	"context"
	"crypto/hmac"
	"errors"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/b64"
	"github.com/edgeauth/edgeauth/internal/secret"
)

const codeLifetime = time.Minute

// Prompt implements core.Authorizer.
func (i *Issuer) Prompt(ctx context.Context, terms core.Terms, person *core.Person) (*core.Prompt, error) {
	client, err := i.config.Clients.Client(ctx, terms.ClientID)
	if errors.Is(err, core.ErrNotFound) || err == nil && !isClientOf(client, terms) {
		return nil, core.Refuse(core.InvalidClient, "the client is no longer registered")
	}
	if err == nil && terms.RedirectURI != "" {
		_, err = chooseRedirectURI(client, terms.RedirectURI)
	}
	if err != nil {
		return nil, err
	}
	prompt := &core.Prompt{Terms: terms, Client: client}
	prompt.Allowed = core.Intersect(terms.Allowed, client.Allowed)
	if person != nil {
		prompt.DecisionID = cmp.Or(terms.DecisionID, b64.Encode(secret.Bytes(grantIDBytes)))
		prompt.Allowed, err = i.withinPerson(ctx, prompt.Allowed, *person, core.AccessDenied)
	}
	return prompt, err
}

// withinPerson cuts allowed down to what a person may give.
func (i *Issuer) withinPerson(ctx context.Context, allowed []core.Allowance, person core.Person, code core.Code) ([]core.Allowance, error) {
	// Or a token for the person would pass for that client's own (RFC 9700 §4.15).
	if _, err := i.config.Clients.Client(ctx, person.Name); err == nil || person.Name == "" {
		return nil, core.Refuse(code, "the user's name is empty, or is that of a client")
	} else if !errors.Is(err, core.ErrNotFound) {
		return nil, err
	}
	if i.config.Users != nil {
		user, err := i.config.Users.User(ctx, person.Name)
		if errors.Is(err, core.ErrNotFound) || err == nil && !hmac.Equal(user.Seed, person.Seed) {
			return nil, core.Refuse(code, "the user has been removed")
		}
		if err != nil {
			return nil, err
		}
		allowed = withinUser(allowed, user)
	}
	if len(allowed) == 0 {
		return nil, core.Refuse(code, "the user has none of the rights that the client asks for")
	}
	return allowed, nil
}

func withinUser(allowed []core.Allowance, user *core.User) []core.Allowance {
	if len(user.Allowed) == 0 {
		return allowed
	}
	return core.Intersect(allowed, user.Allowed)
}

// Approve implements core.Authorizer.
func (i *Issuer) Approve(ctx context.Context, terms core.Terms, person core.Person) (approval core.Approval, err error) {
	prompt, err := i.Prompt(ctx, terms, &person)
	if err != nil {
		return approval, err
	}
	err = retryConflicts(func() error {
		grant, err := i.undecidedGrant(ctx, prompt.Terms)
		if err != nil {
			return err
		}
		now := i.config.Now()
		grant.State, grant.Person, grant.Terms.Allowed = core.GrantApproved, person, prompt.Allowed
		if terms.UserCode == "" || grant.Deadline.Before(now.Add(codeLifetime)) {
			grant.Deadline, grant.KeepUntil = now.Add(codeLifetime), now.Add(core.TimeToDecide)
		}
		if terms.UserCode == "" {
			approval.Code = handleOf(grant, asCode, 0)
		}
		if terms.Key != nil {
			if approval.Assertion, err = i.registeredAssertion(prompt.Client, grant, now); err != nil {
				return err
			}
		}
		return i.config.Grants.SaveGrant(ctx, now, grant)
	})
	if err != nil {
		return core.Approval{}, err
	}
	i.config.Observe.Tell(core.Event{Kind: core.Decided, Action: "allow", ClientID: terms.ClientID, Subject: person.Name, Scope: core.AllRights(prompt.Allowed)})
	return approval, nil
}

// Deny implements core.Authorizer.
func (i *Issuer) Deny(ctx context.Context, terms core.Terms, person core.Person) error {
	i.config.Observe.Tell(core.Event{Kind: core.Decided, Action: "deny", ClientID: terms.ClientID, Subject: person.Name})
	return retryConflicts(func() error {
		grant, err := i.undecidedGrant(ctx, terms)
		if err != nil {
			return err
		}
		grant.State, grant.Person, grant.KeepUntil = core.GrantDenied, person, i.config.Now().Add(core.TimeToDecide)
		return i.config.Grants.SaveGrant(ctx, i.config.Now(), grant)
	})
}

// undecidedGrant returns the stored request, or a new grant if there is none.
func (i *Issuer) undecidedGrant(ctx context.Context, terms core.Terms) (*core.Grant, error) {
	const clickingTwice = 5 * time.Second
	grant, err := i.config.Grants.Grant(ctx, cmp.Or(terms.GrantID, terms.DecisionID))
	switch now := i.config.Now(); {
	case errors.Is(err, core.ErrNotFound) && terms.GrantID == "":
		grant = newGrant(terms)
		grant.ID = cmp.Or(terms.DecisionID, grant.ID)
		return grant, nil
	case errors.Is(err, core.ErrNotFound):
	case err != nil:
		return nil, err
	case (grant.State == core.GrantPushed || grant.State == core.GrantPending) && now.Before(grant.KeepUntil):
		return grant, nil
	case grant.State == core.GrantApproved && terms.GrantID == "" && grant.Deadline.Sub(now) > codeLifetime-clickingTwice:
		return grant, nil // the browser drops the first answer, so it gets the same code again
	}
	return nil, core.Refuse(core.InvalidRequest, "the request has expired, or has already been decided")
}
