package http

import (
	"net/http"
	"net/url"
	"strings"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/wire/urlnorm"
)

// This file makes each URL of a route a resource identifier (RFC 8707 §2), with a metadata document of its own
// (RFC 9728 §3.1). A client must ignore a document that names another URL than the one it asked about (§3.3).

// HasRoute reports whether uri is the public URL of one of [GuardConfig.Routes].
func (g *Guard) HasRoute(uri string) bool {
	u, err := url.Parse(uri)
	if err != nil || !isBaseURL(u) {
		return false
	}
	_, found := g.routeAt(urlnorm.Origin(u), u.EscapedPath())
	return found
}

// routeAt returns the policy of the route at a public URL. The path includes that URL's prefix.
func (g *Guard) routeAt(origin, path string) (core.Policy, bool) {
	if g.config.Routes == nil {
		return core.Policy{}, false
	}
	for _, base := range g.location.bases {
		relative, isBelow := strings.CutPrefix(path, base.prefix)
		if base.origin != origin || !isBelow {
			continue
		}
		if relative == "" {
			relative = "/"
		}
		if policy, found := g.config.Routes(base.host(), relative); found {
			return policy, true
		}
	}
	return core.Policy{}, false
}

// serveRouteMetadata answers a request for the metadata of a route's URL, and reports whether r was one.
func (g *Guard) serveRouteMetadata(w http.ResponseWriter, r *http.Request) bool {
	path, isForMetadata := strings.CutPrefix(r.URL.EscapedPath(), resourceMetadataPath)
	if !isForMetadata || len(g.config.Issuers) == 0 {
		return false
	}
	origin := g.location.baseOf(r).origin
	policy, found := g.routeAt(origin, path)
	if !found {
		return false
	}
	wasPreflight := allowOrigins(w, r, readMethods)
	if !wasPreflight && g.allows(w, r, readMethods) {
		g.writeMetadata(w, origin+withQuery(path, r.URL.RawQuery), &policy)
	}
	return true
}

// metadataURL returns the URL of the metadata for a challenge (RFC 9728 §5.1), or "" if the server publishes none.
// It names the document of the requested URL where a client can use that, and otherwise that of the whole server.
func (g *Guard) metadataURL(m *message) string {
	// maxBytes keeps the challenges within the 4 KiB that nginx allows for the headers of a response.
	const maxBytes = 512
	if len(g.config.Issuers) == 0 {
		return ""
	}
	r := m.request
	first := g.location.bases[0]
	ofServer := first.origin + resourceMetadataPath + first.prefix
	base := g.location.baseOf(r)
	// A proxy that uses forward-auth, or that passes on only a prefix, may not pass on /.well-known/.
	isReachable := !isForwardAuth(r) && (base == first || base.prefix == "")
	if !isReachable || !g.isOnlyIssuer() {
		return ofServer
	}
	path := base.prefix + first.relative(pathOf(r))
	ofRoute := base.origin + resourceMetadataPath + withQuery(path, m.Query())
	if _, found := g.routeAt(base.origin, path); !found || len(ofRoute) > maxBytes {
		return ofServer
	}
	return ofRoute
}

// isOnlyIssuer reports whether all tokens come from this server. Another issuer does not know the URLs of its routes.
func (g *Guard) isOnlyIssuer() bool {
	return len(g.config.Issuers) == 1 && g.config.Issuers[0] == g.config.PublicURLs[0]
}

func withQuery(path, query string) string {
	if query == "" {
		return path
	}
	return path + "?" + query
}
