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
func (f *directory) checkAllowances(ctx context.Context, wanted []core.Allowance) ([]core.Allowance, error) {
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

func (f *directory) checkAudience(ctx context.Context, audience string) error {
	if audience == Audience {
		return nil
	}
	_, err := f.store.Resource(ctx, audience)
	if errors.Is(err, core.ErrNotFound) {
		return fmt.Errorf("audience %q is not registered; add it as a resource first, or use %q for this node", audience, Audience)
	}
	return err
}
