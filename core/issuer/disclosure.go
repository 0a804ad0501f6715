package issuer

import (
	"context"
	"slices"

	"github.com/edgeauth/edgeauth/core"
)

// disclose returns what the person must be told beside the scope. If the prompt has been shown
// before, the result stays within what it said then.
func (i *Issuer) disclose(ctx context.Context, prompt *core.Prompt, user *core.User) (*core.Disclosure, error) {
	onward, err := i.onwardFrom(ctx, prompt.Allowed, user)
	if err != nil {
		return nil, err
	}
	current := &core.Disclosure{Refresh: slices.Contains(prompt.Client.Grants, core.RefreshToken), Onward: onward}
	if shown := prompt.Disclosure; shown != nil {
		current.Refresh = current.Refresh && shown.Refresh
		current.Onward = core.Intersect(current.Onward, shown.Onward)
	}
	return current, nil
}

// onwardFrom returns all that resource servers can get by exchanging a user's tokens for allowed,
// and by exchanging the results in turn.
func (i *Issuer) onwardFrom(ctx context.Context, allowed []core.Allowance, user *core.User) ([]core.Allowance, error) {
	var onward []core.Allowance
	for pending := slices.Clone(allowed); len(pending) > 0; pending = pending[1:] {
		policy, err := i.exchangePolicyOf(ctx, pending[0].Audience)
		if err != nil {
			return nil, err
		}
		for _, next := range withinUser(core.Within(policy, pending[0].Scope), user) {
			var grew bool
			onward, grew = addAllowance(onward, next)
			if grew {
				pending = append(pending, next)
			}
		}
	}
	return onward, nil
}

// exchangePolicyOf returns the most that a resource server can get in exchange for a person's token.
func (i *Issuer) exchangePolicyOf(ctx context.Context, audience string) ([]core.Allowance, error) {
	account, err := i.config.Clients.Client(ctx, audience)
	if found, err := exists(err); !found {
		return nil, err
	}
	if !account.IsResource || !slices.Contains(account.Grants, core.TokenExchange) {
		return nil, nil
	}
	resource, err := i.config.Resources.Resource(ctx, audience)
	if found, err := exists(err); !found {
		return nil, err
	}
	if resource.PairwiseSalt != nil { // its tokens do not name the person
		return nil, nil
	}
	return account.Allowed, nil
}

// addAllowance merges more into allowed, and reports whether that added a permission.
func addAllowance(allowed []core.Allowance, more core.Allowance) ([]core.Allowance, bool) {
	index := indexOf(allowed, more.Audience)
	if index < 0 {
		return append(allowed, more), true
	}
	if allowed[index].Scope.Covers(more.Scope) {
		return allowed, false
	}
	allowed[index].Scope = core.AllRights([]core.Allowance{allowed[index], more})
	return allowed, true
}
