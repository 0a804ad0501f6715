package gateway

import (
	"net/http"

	"github.com/edgeauth/edgeauth/core"
)

// PolicyAt returns the policy of the route for a path, unless that route is public.
// If several routes share the path, it prefers the one for GET.
func (g *Gateway) PolicyAt(host, escapedPath string) (core.Policy, bool) {
	routes := g.routes.Load()
	found, missed := routes.find(hostName(host), http.MethodGet, escapedPath)
	if missed != nil && len(missed.allowed) > 0 {
		found, missed = routes.find(hostName(host), missed.allowed[0], escapedPath)
	}
	if missed != nil || found.Public {
		return core.Policy{}, false
	}
	return found.Policy, true
}
