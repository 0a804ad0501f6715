package core

import "slices"

// An Allowance is the most that a client may get for one audience.
type Allowance struct {
	Audience string `json:"audience"`
	Scope    Scope  `json:"scope"`
}

// Intersect returns what both allow. An audience with no right left is dropped.
func Intersect(a, b []Allowance) (both []Allowance) {
	for _, limit := range b {
		if index := slices.IndexFunc(a, func(allowance Allowance) bool { return allowance.Audience == limit.Audience }); index >= 0 {
			both = append(both, Within(a[index:index+1], limit.Scope)...)
		}
	}
	return both
}

// Within returns the rights of allowed that scope names, at whichever audience.
func Within(allowed []Allowance, scope Scope) (left []Allowance) {
	for _, allowance := range allowed {
		rights := slices.DeleteFunc(slices.Clone(allowance.Scope), func(right string) bool { return !slices.Contains(scope, right) })
		if len(rights) > 0 {
			left = append(left, Allowance{allowance.Audience, rights})
		}
	}
	return left
}

// AllRights returns each right of allowed once.
func AllRights(allowed []Allowance) (scope Scope) {
	for _, allowance := range allowed {
		for _, right := range allowance.Scope {
			if !slices.Contains(scope, right) {
				scope = append(scope, right)
			}
		}
	}
	return scope
}
