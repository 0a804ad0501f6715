package issuer

import (
	"cmp"
	"context"
	"crypto/hmac"
	"errors"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/secret"
	"github.com/edgeauth/edgeauth/internal/wire/b64"
)

const codeLifetime = time.Minute

// Prompt implements core.Authorizer.
func (i *Issuer) Prompt(ctx context.Context, terms core.Terms, person *core.Person) (*core.Prompt, error) {
	client, err := i.config.Clients.Client(ctx, terms.ClientID)
	found, err := exists(err)
	if err != nil {
		return nil, err
	}
	if !found || !isClientOf(client, terms) {
		return nil, core.Refuse(core.InvalidClient, "the client is no longer registered")
	}
	if terms.RedirectURI != "" { // the client may have removed it since
		if _, err := chooseRedirectURI(client, terms.RedirectURI); err != nil {
			return nil, err
		}
	}
	prompt := &core.Prompt{Terms: terms, Client: client}
	prompt.Allowed = core.Intersect(terms.Allowed, client.Allowed)
	if person == nil {
		return prompt, nil
	}
	return prompt, i.prepareFor(ctx, prompt, *person)
}

// prepareFor completes a prompt with what depends on the person.
func (i *Issuer) prepareFor(ctx context.Context, prompt *core.Prompt, person core.Person) error {
	user, err := i.userOf(ctx, person, core.AccessDenied)
	if err != nil {
		return err
	}
	if err := i.checkSignedIn(ctx, prompt.Terms, person); err != nil {
		return err
	}
	prompt.Allowed = withinUser(prompt.Allowed, user)
	if len(prompt.Allowed) == 0 {
		return errNoPermissions(core.AccessDenied)
	}
	prompt.Disclosure, err = i.disclose(ctx, prompt, user)
	if err != nil {
		return err
	}
	if prompt.DecisionID != "" {
		return nil
	}
	prompt.DecisionID = b64.Encode(secret.Bytes(grantIDBytes))
	prompt.LastSignOut, err = i.lastSignOut(ctx, person.Name)
	return err
}

// withinPerson cuts allowed down to what a person may give.
func (i *Issuer) withinPerson(
	ctx context.Context, allowed []core.Allowance, person core.Person, code core.Code,
) ([]core.Allowance, error) {
	user, err := i.userOf(ctx, person, code)
	if err != nil {
		return nil, err
	}
	allowed = withinUser(allowed, user)
	if len(allowed) == 0 {
		return nil, errNoPermissions(code)
	}
	return allowed, nil
}

func errNoPermissions(code core.Code) error {
	return core.Refuse(code, "the user has none of the permissions that the client asks for")
}

// userOf returns the account of a person who has signed in. One from an embedder's login has no limits.
func (i *Issuer) userOf(ctx context.Context, person core.Person, code core.Code) (*core.User, error) {
	// A token for the person would otherwise pass for that client's own (RFC 9700 §4.15).
	_, err := i.config.Clients.Client(ctx, person.Name)
	isClient, err := exists(err)
	if err != nil {
		return nil, err
	}
	if isClient || person.Name == "" {
		return nil, core.Refuse(code, "the user's name is empty, or is that of a client")
	}
	qualified, err := i.looksQualified(ctx, person.Name)
	if err != nil {
		return nil, err
	}
	if qualified {
		return nil, core.Refuse(code, "the user's name has the form of an outside issuer's subject")
	}
	if i.config.Users == nil {
		return &core.User{Name: person.Name}, nil
	}
	user, err := i.config.Users.User(ctx, person.Name)
	found, err := exists(err)
	if err != nil {
		return nil, err
	}
	if !found || !hmac.Equal(user.Seed, person.Seed) {
		return nil, core.Refuse(code, "the user has been removed")
	}
	return user, nil
}

func withinUser(allowed []core.Allowance, user *core.User) []core.Allowance {
	if len(user.Allowed) == 0 {
		return allowed
	}
	return core.Intersect(allowed, user.Allowed)
}

// Approve implements core.Authorizer.
func (i *Issuer) Approve(ctx context.Context, terms core.Terms, person core.Person) (core.Approval, error) {
	prompt, err := i.Prompt(ctx, terms, &person)
	if err != nil {
		return core.Approval{}, err
	}
	var grant *core.Grant
	err = retryConflicts(func() (err error) {
		grant, err = i.saveApproval(ctx, prompt.Terms, person)
		return err
	})
	if err != nil {
		return core.Approval{}, err
	}
	// A sign-out that began after the first check may have listed the person's grants without this one.
	if err := i.checkSignedIn(ctx, prompt.Terms, person); err != nil {
		return core.Approval{}, errors.Join(err, i.endGrant(ctx, grant.ID))
	}
	var approval core.Approval
	if terms.UserCode == "" {
		approval.Code = handleOf(grant, asCode, 0)
	}
	if terms.Key != nil {
		approval.Assertion, err = i.registeredAssertion(prompt.Client, grant, i.config.Now())
		if err != nil {
			return core.Approval{}, err
		}
	}
	i.config.Observe.Tell(core.Event{
		Kind:     core.Decided,
		Action:   "allow",
		ClientID: terms.ClientID,
		Subject:  person.Name,
		Scope:    core.AllRights(prompt.Allowed),
	})
	return approval, nil
}

func (i *Issuer) saveApproval(ctx context.Context, terms core.Terms, person core.Person) (*core.Grant, error) {
	grant, err := i.undecidedGrant(ctx, terms)
	if err != nil {
		return nil, err
	}
	grant.State = core.GrantApproved
	grant.Person = person
	grant.Terms.Allowed = terms.Allowed
	grant.Terms.Disclosure = terms.Disclosure
	now := i.config.Now()
	if terms.UserCode == "" || grant.Deadline.Before(now.Add(codeLifetime)) {
		grant.Deadline = now.Add(codeLifetime)
		grant.KeepUntil = now.Add(core.TimeToDecide)
	}
	return grant, i.config.Grants.SaveGrant(ctx, now, grant)
}

// Deny implements core.Authorizer.
func (i *Issuer) Deny(ctx context.Context, terms core.Terms, person core.Person) error {
	if err := i.checkSignedIn(ctx, terms, person); err != nil {
		return err
	}
	err := retryConflicts(func() error {
		grant, err := i.undecidedGrant(ctx, terms)
		if err != nil {
			return err
		}
		now := i.config.Now()
		grant.State = core.GrantDenied
		grant.Person = person
		grant.KeepUntil = now.Add(core.TimeToDecide)
		return i.config.Grants.SaveGrant(ctx, now, grant)
	})
	if err != nil {
		return err
	}
	i.config.Observe.Tell(core.Event{
		Kind:     core.Decided,
		Action:   "deny",
		ClientID: terms.ClientID,
		Subject:  person.Name,
	})
	return nil
}

// undecidedGrant returns the stored request, or a new grant if the request was never stored.
func (i *Issuer) undecidedGrant(ctx context.Context, terms core.Terms) (*core.Grant, error) {
	const doubleClickTime = 5 * time.Second
	wasStored := terms.GrantID != ""
	grant, err := i.config.Grants.Grant(ctx, cmp.Or(terms.GrantID, terms.DecisionID))
	if errors.Is(err, core.ErrNotFound) {
		if wasStored {
			return nil, errExpiredOrDecided()
		}
		grant = newGrant(terms)
		grant.ID = cmp.Or(terms.DecisionID, grant.ID)
		return grant, nil
	}
	if err != nil {
		return nil, err
	}
	now := i.config.Now()
	isWaiting := grant.State == core.GrantPushed || grant.State == core.GrantPending
	if isWaiting && now.Before(grant.KeepUntil) {
		return grant, nil
	}
	// After a double click the browser drops the first answer, so it gets the same code again.
	justApproved := grant.State == core.GrantApproved && grant.Deadline.Sub(now) > codeLifetime-doubleClickTime
	if justApproved && !wasStored {
		return grant, nil
	}
	return nil, errExpiredOrDecided()
}

func errExpiredOrDecided() error {
	return core.Refuse(core.InvalidRequest, "the request has expired, or has already been decided")
}
