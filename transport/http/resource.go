package http

import (
	"net/http"
	"slices"

	"github.com/edgeauth/edgeauth/core"
)

const resourceMetadataPath = "/.well-known/oauth-protected-resource"

// Handler serves /whoami and, if the Guard knows its Issuers, the metadata of
// RFC 9728. Other requests go to next. If the first public URL has a path, Handler first strips that prefix from them.
func (g *Guard) Handler(next http.Handler) http.Handler {
	var base baseURL
	if len(g.location.bases) > 0 {
		base = g.location.bases[0]
	}
	whoAmI := g.Enforce(core.Policy{AnyScope: true})(http.HandlerFunc(serveWhoAmI))
	routes := map[string]http.Handler{"/whoami": whoAmI}
	if len(g.config.Issuers) > 0 {
		routes[resourceMetadataPath] = http.HandlerFunc(g.serveMetadata)
		routes[resourceMetadataPath+base.prefix] = routes[resourceMetadataPath] // §3.1
	}
	whoAmIMethods := slices.Concat(readMethods, postMethod) // a form can carry a signed request
	withoutPrefix := http.StripPrefix(base.prefix, next)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		path := r.URL.EscapedPath()
		relative := base.relative(path)
		methods := readMethods
		if relative == "/whoami" {
			methods = whoAmIMethods
		}
		own, found := routes[relative]
		if !found && g.serveRouteMetadata(w, r) {
			return
		}
		isMetadata := found && relative != "/whoami"
		if isMetadata {
			wasPreflight := allowOrigins(w, r, methods)
			if wasPreflight {
				return
			}
		}
		switch {
		case !found && relative != path:
			withoutPrefix.ServeHTTP(w, r)
		case !found:
			next.ServeHTTP(w, r)
		case g.allows(w, r, methods):
			own.ServeHTTP(w, r)
		}
	})
}

func serveWhoAmI(w http.ResponseWriter, r *http.Request) {
	access, _ := core.AccessFrom(r.Context())
	writeJSON(w, http.StatusOK, struct {
		ClientID string         `json:"client_id"`
		Scope    string         `json:"scope"`
		Format   core.Format    `json:"format"`
		Proof    core.ProofKind `json:"proof"`
	}{access.ClientID, access.Scope.String(), access.Format, access.Proof})
}

// resourceMetadata follows RFC 9728 §2.
type resourceMetadata struct {
	Resource string   `json:"resource"`
	Issuers  []string `json:"authorization_servers"`
	resourceProofMetadata
}

// serveMetadata describes the whole server.
func (g *Guard) serveMetadata(w http.ResponseWriter, _ *http.Request) {
	g.writeMetadata(w, g.config.PublicURLs[0], new(core.Policy))
}

func (g *Guard) writeMetadata(w http.ResponseWriter, resource string, policy *core.Policy) {
	writeJSON(w, http.StatusOK, resourceMetadata{
		Resource:              resource,
		Issuers:               g.config.Issuers,
		resourceProofMetadata: g.resourceProofMetadata(policy),
	})
}
