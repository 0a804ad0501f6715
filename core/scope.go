package core

import (
	"fmt"
	"slices"
	"strings"
)

// A Scope is a set of rights, in the order in which they were named.
type Scope []string

// ParseScope reads space-separated scope tokens (RFC 6749 §3.3) and drops repeats.
// It spells out a [Permission] for several methods, such as GET+PUT:/a/led.
func ParseScope(text string) (Scope, error) {
	if text != "" && !strings.ContainsFunc(text, func(r rune) bool { return r == ' ' || r == ':' || !isQuotable(r) }) {
		return Scope{text}, nil
	}
	var scope Scope
	seen := map[string]bool{}
	for token := range strings.SplitSeq(text, " ") {
		if strings.ContainsFunc(token, func(r rune) bool { return !isQuotable(r) }) {
			return nil, fmt.Errorf("scope %.40q may hold only printable ASCII, without quotes and backslashes", token)
		}
		rights := Scope{token}
		if permission, ok := parsePermission(token); ok {
			rights = permission.Rights()
		}
		for _, right := range rights {
			if right != "" && !seen[right] {
				seen[right] = true
				scope = append(scope, right)
			}
		}
	}
	return scope, nil
}

// Rights makes a Scope of names that a program wrote, each one right or several with spaces between.
func Rights(names ...string) Scope { return strings.Fields(strings.Join(names, " ")) }

// Covers reports whether s holds every right of needed.
func (s Scope) Covers(needed Scope) bool {
	for _, right := range needed {
		if !slices.Contains(s, right) {
			return false
		}
	}
	return true
}

// String returns the scope as OAuth writes it.
func (s Scope) String() string { return strings.Join(s, " ") }
