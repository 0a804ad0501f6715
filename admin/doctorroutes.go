package admin

import (
	"slices"

	"github.com/edgeauth/edgeauth/internal/config"
	"github.com/edgeauth/edgeauth/internal/gateway"
)

// checkRoutes reports routes that another route or one of the node's endpoints shadows. It adds nothing if none is.
func (d *diagnosis) checkRoutes(settings *config.Config, routes []gateway.Route) {
	const check = "routes"
	problems, err := gateway.Shadows(routes)
	if err != nil {
		d.add(check, Failing, "%v", err)
		return
	}
	for _, problem := range problems {
		d.add(check, Warning, "%s", problem)
	}
	own := ownPaths(settings)
	for _, r := range routes {
		isForwarded := r.Upstream != "" // another proxy's paths are not the node's
		if isForwarded && slices.Contains(own, r.Path) {
			d.add(check, Warning, "route %q is shadowed by the node's own endpoint at this path", r.Path)
		}
	}
}

// ownPaths lists the HTTP and CoAP endpoints that have priority over routes.
func ownPaths(settings *config.Config) []string {
	paths := []string{
		"/whoami", "/healthz", "/forward-auth", "/authz-info",
		"/.well-known/core", "/.well-known/oauth-protected-resource",
	}
	if !settings.AuthorizationServer.Enabled {
		return paths
	}
	return append(paths,
		"/token", "/introspect", "/revoke", "/revoke/trl", "/jwks", "/resource-keys", "/register", "/register/",
		"/authorize", "/par", "/device", "/device_authorization", "/.well-known/oauth-authorization-server")
}
