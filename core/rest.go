package core

import (
	"fmt"
	"net/url"
	"slices"
	"strings"
)

// restMethods are in the order of their bits in AIF (RFC 9237 §3).
var restMethods = []string{"GET", "POST", "PUT", "DELETE", "FETCH", "PATCH", "iPATCH"}

// A Permission is an entry of AIF (RFC 9237). In a Scope it stands as one right
// for each method, such as GET:/s/temp.
type Permission struct {
	// LocalPart is a path, and perhaps a query.
	LocalPart string
	// Methods has bit n set for the CoAP method 0.0(n+1). Dynamic methods grant nothing here.
	Methods uint64
}

// parsePermission takes one method, or several joined by plus signs.
func parsePermission(right string) (permission Permission, ok bool) {
	methods, localPart, _ := strings.Cut(right, ":")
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

// CheckRights says why an operator's scope would not mean what it seems to: it has a mistyped permission.
func (s Scope) CheckRights() error {
	permissions, _ := s.Permissions()
	for _, right := range s {
		methods, rest, hasColon := strings.Cut(right, ":")
		first := methods[:len(methods)-len(strings.TrimLeft(methods, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"))]
		isMethod := slices.Contains(restMethods, first)
		nearlyMethod := slices.ContainsFunc(restMethods, func(method string) bool { return strings.EqualFold(method, first) })
		_, valid := parsePermission(right)
		switch {
		case valid && strings.Contains(right, "*"):
			return fmt.Errorf("%q: a permission has no wildcards; write %%2A for a star", right)
		case !valid && (isMethod && (hasColon || len(permissions) > 0) || nearlyMethod && strings.HasPrefix(rest, "/")):
			return fmt.Errorf("%q looks like a permission, which is written as GET:/path or GET+PUT:/path", right)
		}
	}
	return nil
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
		if plain, err := url.PathUnescape(segment); err == nil {
			segments[i] = url.PathEscape(plain)
		}
	}
	return strings.Join(segments, "/") + localPart[len(path):]
}

// Permissions returns the rights of s that name a method and a path, and whether it has no others.
func (s Scope) Permissions() (permissions []Permission, only bool) {
	only = len(s) > 0
	for _, right := range s {
		permission, ok := parsePermission(right)
		if !ok {
			only = false
		} else if i := slices.IndexFunc(permissions, func(p Permission) bool { return p.LocalPart == permission.LocalPart }); i >= 0 {
			permissions[i].Methods |= permission.Methods
		} else {
			permissions = append(permissions, permission)
		}
	}
	return permissions, only
}

// Check refuses a request that s does not cover. Either its named rights meet
// the target's policy, or it has a permission for the very method and path.
func (s Scope) Check(target *Target) error {
	isNamed := func(right string) bool { _, ok := parsePermission(right); return !ok }
	if target.AnyScope || s.Covers(target.Scope) && (len(s) == 0 || len(target.Scope) > 0 || slices.ContainsFunc(s, isNamed)) {
		return nil
	}
	permissions, only := s.Permissions()
	if len(permissions) > 0 && target.LocalPart != nil {
		method, localPart := target.Method, normalLocalPart(target.LocalPart())
		if method == "HEAD" {
			method = "GET"
		}
		switch {
		case slices.Contains(restMethods, method) && slices.Contains(s, method+":"+localPart):
			return nil
		case slices.ContainsFunc(permissions, func(p Permission) bool { return p.LocalPart == localPart }):
			return Refuse(InsufficientScope, "the token does not allow %.20s on %.80s", method, localPart).Because(WrongMethod)
		case only:
			return Refuse(InsufficientScope, "the token allows nothing on %.80s", localPart)
		}
	}
	return Refuse(InsufficientScope, "the resource needs scope %q, the token has %q", target.Scope.String(), s.String())
}
