package issuer

import (
	"slices"

	"github.com/edgeauth/edgeauth/core"
)

// offlineAccess is the scope token with which OpenID Connect clients ask for a refresh token. Here the client's grants
// decide on that.
const offlineAccess = "offline_access"

// withoutOfflineAccess returns the permissions that a request names, where most is what it may have. It refuses
// offline_access alone, because the empty scope that would remain stands for all permissions.
//
// If the operator has allowed a scope of that name, it is a scope like any other.
func withoutOfflineAccess(asked, most core.Scope) (core.Scope, error) {
	if !slices.Contains(asked, offlineAccess) || slices.Contains(most, offlineAccess) {
		return asked, nil
	}
	named := slices.DeleteFunc(slices.Clone(asked), func(token string) bool { return token == offlineAccess })
	if len(named) == 0 {
		const hint = "scope has only offline_access, which is no permission; add some of %q"
		return nil, core.Refuse(core.InvalidScope, hint, most.String())
	}
	return named, nil
}
