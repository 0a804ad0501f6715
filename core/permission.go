package core

import (
	"fmt"
	"net/url"
	"slices"
	"strings"
)

// restMethods are in the order of their bits in AIF (RFC 9237 §3).
var restMethods = []string{"GET", "POST", "PUT", "DELETE", "FETCH", "PATCH", "iPATCH"}

// A Permission is an entry of AIF (RFC 9237): the methods that are allowed on one path. A [Scope]
// holds it as one scope token for each method, such as GET:/s/temp.
type Permission struct {
	// LocalPart is a path, and perhaps a query.
	LocalPart string
	// Methods has bit n set for the CoAP method 0.0(n+1). Dynamic methods grant nothing here.
	Methods uint64
}

// parsePermission takes one method, or several joined by plus signs.
func parsePermission(token string) (permission Permission, ok bool) {
	methods, localPart, _ := strings.Cut(token, ":")
	if !strings.HasPrefix(localPart, "/") {
		return permission, false
	}
	for method := range strings.SplitSeq(methods, "+") {
		bit := slices.Index(restMethods, method)
		if bit < 0 {
			return permission, false
		}
		permission.Methods |= 1 << bit
	}
	permission.LocalPart = localPart
	return permission, true
}

// CheckRights returns an error if the scope has what looks like a mistyped [Permission], such as
// get:/a. That would be a valid scope token, and would not mean what the operator intended.
func (s Scope) CheckRights() error {
	permissions, _ := s.Permissions()
	for _, token := range s {
		_, valid := parsePermission(token)
		if valid && strings.Contains(token, "*") {
			return fmt.Errorf("%q: a permission has no wildcards; write %%2A for a star", token)
		}
		if !valid && resemblesPermission(token, len(permissions) > 0) {
			return fmt.Errorf("%q looks like a permission, which is written as GET:/path or GET+PUT:/path", token)
		}
	}
	return nil
}

// resemblesPermission reports whether a scope token starts like a permission. A method alone counts
// only if the scope has permissions, as in "GET PUT:/a".
func resemblesPermission(token string, scopeHasPermissions bool) bool {
	const letters = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"
	firstWord := strings.TrimSuffix(token, strings.TrimLeft(token, letters))
	_, afterColon, hasColon := strings.Cut(token, ":")
	if slices.Contains(restMethods, firstWord) {
		return hasColon || scopeHasPermissions
	}
	differsInCase := func(method string) bool { return strings.EqualFold(method, firstWord) }
	return slices.ContainsFunc(restMethods, differsInCase) && strings.HasPrefix(afterColon, "/")
}

// Rights returns the permission as a Scope holds it.
func (p Permission) Rights() (rights Scope) {
	for bit, method := range restMethods {
		if p.Methods>>bit&1 == 1 {
			rights = append(rights, method+":"+normalLocalPart(p.LocalPart))
		}
	}
	return rights
}

// normalLocalPart gives each path one spelling. A query stays as it is.
func normalLocalPart(localPart string) string {
	path, _, _ := strings.Cut(localPart, "?")
	segments := strings.Split(path, "/")
	for i, segment := range segments {
		plain, err := url.PathUnescape(segment)
		if err != nil {
			continue
		}
		segments[i] = url.PathEscape(plain)
	}
	return strings.Join(segments, "/") + localPart[len(path):]
}

// Permissions returns the scope tokens that name a method and a path, merged by path. only reports
// whether the scope has such tokens and no others.
func (s Scope) Permissions() (permissions []Permission, only bool) {
	only = len(s) > 0
	for _, token := range s {
		permission, ok := parsePermission(token)
		if !ok {
			only = false
			continue
		}
		index := indexOfPath(permissions, permission.LocalPart)
		if index < 0 {
			permissions = append(permissions, permission)
			continue
		}
		permissions[index].Methods |= permission.Methods
	}
	return permissions, only
}

func indexOfPath(permissions []Permission, localPart string) int {
	return slices.IndexFunc(permissions, func(p Permission) bool { return p.LocalPart == localPart })
}

// Check refuses a request that s does not cover. There are two ways to cover it: s has the scope
// that the target's policy demands, or it has a [Permission] for the request's exact method and path.
func (s Scope) Check(target *Target) error {
	if target.AnyScope || s.meets(target.Scope) {
		return nil
	}
	permissions, only := s.Permissions()
	if len(permissions) > 0 && target.LocalPart != nil {
		localPart := normalLocalPart(target.LocalPart())
		method := target.Method
		if method == "HEAD" {
			method = "GET"
		}
		switch {
		case slices.Contains(restMethods, method) && slices.Contains(s, method+":"+localPart):
			return nil
		case indexOfPath(permissions, localPart) >= 0:
			refusal := Refuse(InsufficientScope, "the token does not allow %.20s on %.80s", method, localPart)
			return refusal.Because(WrongMethod)
		case only:
			return Refuse(InsufficientScope, "the token allows nothing on %.80s", localPart)
		}
	}
	return Refuse(InsufficientScope, "the resource needs scope %q, the token has %q", target.Scope.String(), s.String())
}

// meets reports whether s satisfies the scope of a policy. A policy that demands no scope does not
// admit a token that has only permissions: that token is limited to its paths.
func (s Scope) meets(needed Scope) bool {
	if len(needed) > 0 {
		return s.Covers(needed)
	}
	return len(s) == 0 || slices.ContainsFunc(s, isPlainScope)
}

func isPlainScope(token string) bool {
	_, isPermission := parsePermission(token)
	return !isPermission
}
