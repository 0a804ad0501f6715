package http

import (
	"cmp"
	"errors"
	"net/http"
	"strings"

	"github.com/edgeauth/edgeauth/core"
)

// EndpointsConfig is what the authorization server's endpoints work with. All
// but MaxBodyBytes are required.
type EndpointsConfig struct {
	// IssuerURL is the issuer identifier. The endpoints lie directly below it.
	IssuerURL  string
	Issuer     core.TokenIssuer
	Manager    core.TokenManager
	GrantTypes []core.GrantType
	// Keys returns the keys to publish at /jwks. Symmetric ones are left out.
	Keys func() []*core.Key
	// Guard knows the server's public URLs, and hands out its DPoP nonces.
	Guard *Guard
	// MaxBodyBytes defaults to 64 KiB.
	MaxBodyBytes int
}

const metadataPath = "/.well-known/oauth-authorization-server"

type endpoints struct {
	EndpointsConfig
	base   baseURL
	routes map[string]route
	next   http.Handler
}

type route struct {
	methods []string
	serve   func(http.ResponseWriter, *http.Request) error
}

var (
	readMethods = []string{http.MethodGet, http.MethodHead}
	postMethod  = []string{http.MethodPost}
)

// NewEndpoints returns a handler for the metadata, /jwks, /token, /introspect
// and /revoke, which it serves over TLS alone. Other requests go to next.
func NewEndpoints(config EndpointsConfig, next http.Handler) (http.Handler, error) {
	if config.Issuer == nil || config.Manager == nil || config.Keys == nil || config.Guard == nil || len(config.GrantTypes) == 0 || next == nil {
		return nil, errors.New("the endpoints need Issuer, Manager, GrantTypes, Keys, Guard and a next handler")
	}
	base, err := parseBaseURL(config.IssuerURL)
	if err != nil {
		return nil, err
	}
	config.MaxBodyBytes = cmp.Or(config.MaxBodyBytes, 64<<10)
	e := &endpoints{EndpointsConfig: config, base: base, next: next}
	e.routes = map[string]route{
		"/jwks":       {readMethods, e.serveKeys},
		"/token":      {postMethod, e.serveToken},
		"/introspect": {postMethod, e.serveIntrospection},
		"/revoke":     {postMethod, e.serveRevocation},
		metadataPath:  {readMethods, e.serveMetadata},
	}
	e.routes[metadataPath+base.prefix] = e.routes[metadataPath] // RFC 8414 §3.1
	return e, nil
}

func (e *endpoints) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	relative := e.base.relative(r.URL.EscapedPath())
	route, found := e.routes[relative]
	var err error
	switch {
	case !found:
		e.next.ServeHTTP(w, r)
	case !e.Guard.location.isProtected(r):
		err = core.Refuse(core.InvalidRequest, "this endpoint needs TLS; use %s", e.urlOf(relative))
	case e.Guard.allows(w, r, route.methods):
		err = route.serve(w, r)
	}
	if err != nil {
		e.Guard.refuseClient(w, r, core.AsError(err))
	}
}

func (e *endpoints) urlOf(path string) string { return strings.TrimRight(e.IssuerURL, "/") + path }
