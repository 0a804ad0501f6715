package http

import (
	"cmp"
	"context"
	"crypto/cipher"
	"errors"
	"net/http"
	"strings"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/defaults"
)

// EndpointsConfig is what the authorization server's endpoints work with. The
// fields up to Guard are required.
type EndpointsConfig struct {
	// IssuerURL is the issuer identifier. The endpoints lie directly below it.
	IssuerURL  string
	Issuer     core.TokenIssuer
	Manager    core.TokenManager
	GrantTypes []core.GrantType
	// Keys returns the keys to publish at /jwks. Symmetric ones are left out.
	Keys func() ([]*core.Key, error)
	// Guard knows the server's public URLs, and hands out its DPoP nonces.
	Guard *Guard
	// MaxBodyBytes defaults to 64 KiB.
	MaxBodyBytes int
	// MaxSAMLBytes is the extra room that a form gets for SAML. It defaults to 256 KiB.
	MaxSAMLBytes int

	// Authorizer, if set, adds /authorize, /par, /device_authorization and /device.
	// It needs PageKey, an A256GCM key that encrypts what browsers carry between pages.
	Authorizer core.Authorizer
	PageKey    *core.Key
	// Login, if set, replaces the page that asks for a name and a password.
	Login Login
	// RequestKey, if set, is published, and decrypts request objects.
	RequestKey *core.Key
	// Fetch, if set, gets a request object by reference. An unauthenticated client chooses the URL,
	// so Fetch must guard against SSRF.
	Fetch func(ctx context.Context, url string) ([]byte, error)
	// Registrar, if set, adds /register.
	Registrar core.Registrar
	// SharedKeys, if set, adds /resource-keys.
	SharedKeys func(context.Context, core.Credential) ([]*core.Key, error)
	// Now defaults to time.Now.
	Now func() time.Time
}

const metadataPath = "/.well-known/oauth-authorization-server"

type endpoints struct {
	EndpointsConfig
	base    baseURL
	routes  map[string]route
	next    http.Handler
	tickets cipher.AEAD
	// largeBodies is a semaphore for reading forms that may exceed MaxBodyBytes.
	largeBodies chan struct{}
}

type route struct {
	methods []string
	serve   func(http.ResponseWriter, *http.Request) error
	// isPage is set for what people see. A page gets no CORS headers, so other origins cannot read it.
	isPage bool
}

var (
	readMethods = []string{http.MethodGet, http.MethodHead}
	postMethod  = []string{http.MethodPost}
	pageMethods = []string{http.MethodGet, http.MethodPost}
)

// NewEndpoints returns a handler for the authorization server's endpoints,
// which it serves only over TLS. Other requests go to next.
func NewEndpoints(config EndpointsConfig, next http.Handler) (http.Handler, error) {
	hasIssuer := config.Issuer != nil && config.Manager != nil && config.Keys != nil && len(config.GrantTypes) > 0
	if !hasIssuer || config.Guard == nil || next == nil {
		return nil, errors.New("the endpoints need Issuer, Manager, GrantTypes, Keys, Guard and a next handler")
	}
	base, err := parseBaseURL(config.IssuerURL)
	if err != nil {
		return nil, err
	}
	config.MaxBodyBytes = cmp.Or(config.MaxBodyBytes, defaults.HTTPBodyBytes)
	config.MaxSAMLBytes = cmp.Or(config.MaxSAMLBytes, defaults.SAMLBytes)
	if config.Now == nil {
		config.Now = time.Now
	}
	e := &endpoints{
		EndpointsConfig: config,
		base:            base,
		next:            next,
		largeBodies:     make(chan struct{}, maxLargeBodies),
	}
	if config.Authorizer != nil {
		e.tickets, err = newTicketCipher(config.PageKey)
		if err != nil {
			return nil, err
		}
	}
	e.routes = e.newRoutes()
	return e, nil
}

// newRoutes returns the configured endpoints by their paths below the issuer URL.
func (e *endpoints) newRoutes() map[string]route {
	routes := map[string]route{
		"/jwks":       {methods: readMethods, serve: e.serveKeys},
		"/token":      {methods: postMethod, serve: e.serveToken},
		"/introspect": {methods: postMethod, serve: e.serveIntrospection},
		"/revoke":     {methods: postMethod, serve: e.serveRevocation},
		metadataPath:  {methods: readMethods, serve: e.serveMetadata},
	}
	routes[metadataPath+e.base.prefix] = routes[metadataPath] // RFC 8414 §3.1
	if e.Authorizer != nil {
		routes["/authorize"] = route{methods: pageMethods, serve: e.page((*visit).beginAuthorization), isPage: true}
		routes["/device"] = route{methods: pageMethods, serve: e.page((*visit).beginDevice), isPage: true}
		routes["/par"] = route{methods: postMethod, serve: e.servePush}
		routes["/device_authorization"] = route{methods: postMethod, serve: e.serveDeviceAuthorization}
	}
	if e.SharedKeys != nil {
		routes[resourceKeysPath] = route{methods: readMethods, serve: e.serveResourceKeys}
	}
	if e.Registrar != nil {
		routes[registrationPath] = route{methods: postMethod, serve: e.withBearer(e.serveRegistration)}
		routes[registrationPath+"/"] = route{
			methods: []string{http.MethodGet, http.MethodPut, http.MethodDelete},
			serve:   e.withBearer(e.serveConfiguration),
		}
	}
	return routes
}

func (e *endpoints) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	relative := e.base.relative(r.URL.EscapedPath())
	route, found := e.findRoute(relative)
	if !found {
		e.next.ServeHTTP(w, r)
		return
	}
	if !e.Guard.location.isProtected(r) {
		refusal := core.Refuse(core.InvalidRequest, "this endpoint needs TLS; use %s", e.urlOf(relative))
		e.Guard.refuseClient(w, r, refusal)
		return
	}
	if !route.isPage {
		wasPreflight := allowOrigins(w, r, route.methods)
		if wasPreflight {
			return
		}
	}
	if !e.Guard.allows(w, r, route.methods) {
		return
	}
	if err := route.serve(w, r); err != nil {
		e.Guard.refuseClient(w, r, core.AsError(err))
	}
}

// findRoute gives every /register/ID the route of /register/.
func (e *endpoints) findRoute(relative string) (route, bool) {
	id, isBelowRegistration := strings.CutPrefix(relative, registrationPath+"/")
	if isBelowRegistration && !strings.Contains(id, "/") {
		relative = registrationPath + "/"
	}
	found, ok := e.routes[relative]
	return found, ok
}

func (e *endpoints) urlOf(path string) string { return strings.TrimRight(e.IssuerURL, "/") + path }
