package core

import (
	"fmt"
	"slices"
	"strings"
)

// A Scope is a set of scope tokens, such as "read" or "GET:/lamp", in the order in which they were named.
type Scope []string

// ParseScope reads space-separated scope tokens (RFC 6749 §3.3) and drops duplicates.
// It expands a [Permission] for several methods: GET+PUT:/led becomes GET:/led and PUT:/led.
func ParseScope(text string) (Scope, error) {
	// The common case is one plain token, which needs no map.
	needsParsing := func(r rune) bool { return r == ' ' || r == ':' || !isQuotable(r) }
	if text != "" && !strings.ContainsFunc(text, needsParsing) {
		return Scope{text}, nil
	}
	var scope Scope
	seen := map[string]bool{}
	for token := range strings.SplitSeq(text, " ") {
		if strings.ContainsFunc(token, func(r rune) bool { return !isQuotable(r) }) {
			return nil, fmt.Errorf("scope %.40q may hold only printable ASCII, without quotes and backslashes", token)
		}
		expanded := Scope{token}
		if permission, ok := parsePermission(token); ok {
			expanded = permission.Rights()
		}
		for _, each := range expanded {
			if each != "" && !seen[each] {
				seen[each] = true
				scope = append(scope, each)
			}
		}
	}
	return scope, nil
}

// Rights returns the Scope of names, each of which is one scope token or several separated by spaces.
// It checks nothing, so it is for constants in a program. Use [ParseScope] for input.
func Rights(names ...string) Scope { return strings.Fields(strings.Join(names, " ")) }

// Covers reports whether s holds every scope token of needed.
func (s Scope) Covers(needed Scope) bool {
	for _, token := range needed {
		if !slices.Contains(s, token) {
			return false
		}
	}
	return true
}

// String returns the scope as OAuth writes it.
func (s Scope) String() string { return strings.Join(s, " ") }
