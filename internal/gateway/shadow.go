package gateway

import (
	"fmt"
	"slices"
	"strings"

	"github.com/edgeauth/edgeauth/internal/wire/urlnorm"
)

// Shadows describes each route that another one shadows: its own path does not lead to it, or the other route opens
// its upstream to callers that it would refuse.
func Shadows(routes []Route) (problems []string, _ error) {
	// These copies match like the routes, and connect to nothing.
	var patterns []Route
	for _, r := range routes {
		patterns = append(patterns, Route{Path: r.Path, Host: r.Host, Methods: r.Methods})
	}
	g := New(Config{})
	defer func() { _ = g.Close() }()
	if err := g.SetRoutes(patterns); err != nil {
		return nil, err
	}
	t := *g.routes.Load()
	for i, r := range routes {
		if winner := t.closest(r.Host, t[i].loose, func(r *route) []string { return r.loose }); winner != r.Path {
			const format = "route %q: requests for this path get 400, because an upstream could take it for route %q"
			problems = append(problems, fmt.Sprintf(format, r.Path, winner))
		}
		for j, other := range routes {
			path, isShared := other.pathToUpstreamOf(&r)
			if isShared && other.isLaxerThan(&r) && t.leadsTo(t[j], path, r.Methods) {
				const format = "route %q can be bypassed: route %q reaches the same upstream at %s without its checks"
				problems = append(problems, fmt.Sprintf(format, r.Path, other.Path, path))
			}
		}
	}
	return problems, nil
}

// isLaxerThan reports whether r admits callers that strict refuses: it is public, or lacks one of strict's scopes and
// needs only another Host. Other differences in scope are usually meant.
func (r *Route) isLaxerThan(strict *Route) bool {
	lacksScope := slices.ContainsFunc(strict.Policy.Scope, func(scope string) bool {
		return !slices.Contains(r.Policy.Scope, scope)
	})
	ignoresHost := r.Host == "" && strict.Host != ""
	return !strict.Public && (r.Public || ignoresHost && lacksScope)
}

// pathToUpstreamOf returns the escaped path for which r would forward what other forwards for its own Path.
func (r *Route) pathToUpstreamOf(other *Route) (path string, isShared bool) {
	if r.Upstream == "" || r.server() != other.server() {
		return "", false
	}
	own, others := r.mount(), other.mount()
	atUpstream := others.inner + strings.TrimPrefix(escapeExcept(other.Path, "/&"), others.outer)
	return own.outerPath(atUpstream), isAtOrBelow(atUpstream, own.inner)
}

// server names the upstream without its path.
func (r *Route) server() string {
	if socket, isSocket := r.Socket(); isSocket {
		return socket
	}
	return urlnorm.Origin(r.upstreamURL())
}

// leadsTo reports whether a path leads to r with one of the methods. No methods means any.
func (t table) leadsTo(r *route, escapedPath string, methods []string) bool {
	if len(methods) == 0 {
		methods = knownMethods
	}
	return slices.ContainsFunc(methods, func(method string) bool {
		found, _ := t.find(r.Host, method, escapedPath)
		return found == r
	})
}
