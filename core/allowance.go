package core

import "slices"

// An Allowance is the largest scope that a client may get for one audience.
type Allowance struct {
	Audience string `json:"audience"`
	Scope    Scope  `json:"scope"`
}

// Intersect returns what both a and b allow. It drops an audience with no scope left.
//
// Deprecated: Exported only for edgeauth's own packages. It keeps working, but new code should not need it.
func Intersect(a, b []Allowance) (both []Allowance) {
	for _, limit := range b {
		index := slices.IndexFunc(a, func(allowance Allowance) bool { return allowance.Audience == limit.Audience })
		if index >= 0 {
			both = append(both, Within(a[index:index+1], limit.Scope)...)
		}
	}
	return both
}

// Within reduces allowed to scope, at every audience.
//
// Deprecated: Exported only for edgeauth's own packages. It keeps working, but new code should not need it.
func Within(allowed []Allowance, scope Scope) (left []Allowance) {
	isOutside := func(token string) bool { return !slices.Contains(scope, token) }
	for _, allowance := range allowed {
		kept := slices.DeleteFunc(slices.Clone(allowance.Scope), isOutside)
		if len(kept) > 0 {
			left = append(left, Allowance{allowance.Audience, kept})
		}
	}
	return left
}

// AllRights returns the union of the scopes in allowed.
//
// Deprecated: Exported only for edgeauth's own packages. It keeps working, but new code should not need it.
func AllRights(allowed []Allowance) (scope Scope) {
	for _, allowance := range allowed {
		for _, token := range allowance.Scope {
			if !slices.Contains(scope, token) {
				scope = append(scope, token)
			}
		}
	}
	return scope
}
