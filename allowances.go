package edgeauth

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/edgeauth/edgeauth/core"
)

// checkAllowances also merges those for one audience.
func (f *folder) checkAllowances(ctx context.Context, wanted []core.Allowance) ([]core.Allowance, error) {
	if len(wanted) == 0 {
		return nil, errors.New("at least one audience must be allowed")
	}
	var merged []core.Allowance
	for _, allowance := range wanted {
		if err := f.checkAudience(ctx, allowance.Audience); err != nil {
			return nil, err
		}
		if len(allowance.Scope) == 0 || slices.ContainsFunc(allowance.Scope, func(right string) bool { return right == "" || strings.Contains(right, " ") }) {
			return nil, fmt.Errorf("audience %q needs one or more scopes, each a word without spaces", allowance.Audience)
		}
		if err := allowance.Scope.CheckRights(); err != nil {
			return nil, err
		}
		index := slices.IndexFunc(merged, func(a core.Allowance) bool { return a.Audience == allowance.Audience })
		if index < 0 {
			index, merged = len(merged), append(merged, core.Allowance{Audience: allowance.Audience})
		}
		var err error
		if merged[index].Scope, err = core.ParseScope(slices.Concat(merged[index].Scope, allowance.Scope).String()); err != nil {
			return nil, err
		}
	}
	return merged, nil
}

func (f *folder) checkAudience(ctx context.Context, audience string) error {
	if audience == Audience {
		return nil
	}
	_, err := f.store.Resource(ctx, audience)
	if errors.Is(err, core.ErrNotFound) {
		return fmt.Errorf("audience %q is not registered; add it as a resource first, or use %q for this node", audience, Audience)
	}
	return err
}

// checkUnused insists that nobody is allowed an audience, whose rights would else pass to the next server of that name.
func (f *folder) checkUnused(ctx context.Context, audience string) error {
	clients, clientsErr := f.store.Clients(ctx)
	users, usersErr := f.store.Users(ctx)
	issuers, issuersErr := f.store.TrustedIssuers(ctx)
	err := errors.Join(clientsErr, usersErr, issuersErr)
	if err != nil {
		return err
	}
	check := func(kind, name string, allowed []core.Allowance) {
		if err == nil && slices.ContainsFunc(allowed, func(a core.Allowance) bool { return a.Audience == audience }) {
			err = fmt.Errorf("%s %q is still allowed %q; remove it first", kind, name, audience)
		}
	}
	for _, client := range clients {
		switch {
		case client.Registration != nil:
			check("client", client.ID, client.Registration.Cap)
		case client.IsResource:
			check("resource", client.ID, client.Allowed)
		default:
			check("client", client.ID, client.Allowed)
		}
	}
	for _, user := range users {
		check("user", user.Name, user.Allowed)
	}
	for _, trusted := range issuers {
		check("trusted issuer", trusted.Name, trusted.Allowed)
	}
	return err
}
