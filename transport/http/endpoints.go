package http

import (
	"cmp"
	"context"
	"crypto/cipher"
	"errors"
	"net/http"
	"strings"
	"time"

	"github.com/edgeauth/edgeauth/internal/defaults"

	"github.com/edgeauth/edgeauth/core"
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
	// MaxSAMLBytes is the room that a form has besides, for SAML. It defaults to 256 KiB.
	MaxSAMLBytes int

	// Authorizer, if set, adds /authorize, /par, /device_authorization and /device.
	// It needs PageKey, an A256GCM key that seals what browsers carry between pages.
	Authorizer core.Authorizer
	PageKey    *core.Key
	// Login, if set, replaces the page that asks for a name and a password.
	Login Login
	// RequestKey, if set, is published, and decrypts request objects.
	RequestKey *core.Key
	// Fetch, if set, gets a request object by reference. A stranger chooses the URL.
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
	base        baseURL
	routes      map[string]route
	next        http.Handler
	tickets     cipher.AEAD
	largeBodies chan struct{}
}

type route struct {
	methods []string
	serve   func(http.ResponseWriter, *http.Request) error
	// isPage keeps other origins from reading it.
	isPage bool
}

var (
	readMethods = []string{http.MethodGet, http.MethodHead}
	postMethod  = []string{http.MethodPost}
	pageMethods = []string{http.MethodGet, http.MethodPost}
)

// NewEndpoints returns a handler for the authorization server's endpoints,
// which it serves over TLS alone. Other requests go to next.
func NewEndpoints(config EndpointsConfig, next http.Handler) (http.Handler, error) {
	if config.Issuer == nil || config.Manager == nil || config.Keys == nil || config.Guard == nil || len(config.GrantTypes) == 0 || next == nil {
		return nil, errors.New("the endpoints need Issuer, Manager, GrantTypes, Keys, Guard and a next handler")
	}
	base, err := parseBaseURL(config.IssuerURL)
	if err != nil {
		return nil, err
	}
	config.MaxBodyBytes, config.MaxSAMLBytes = cmp.Or(config.MaxBodyBytes, defaults.HTTPBodyBytes), cmp.Or(config.MaxSAMLBytes, defaults.SAMLBytes)
	if config.Now == nil {
		config.Now = time.Now
	}
	e := &endpoints{EndpointsConfig: config, base: base, next: next, largeBodies: make(chan struct{}, 4)}
	e.routes = map[string]route{
		"/jwks":       {methods: readMethods, serve: e.serveKeys},
		"/token":      {methods: postMethod, serve: e.serveToken},
		"/introspect": {methods: postMethod, serve: e.serveIntrospection},
		"/revoke":     {methods: postMethod, serve: e.serveRevocation},
		metadataPath:  {methods: readMethods, serve: e.serveMetadata},
	}
	e.routes[metadataPath+base.prefix] = e.routes[metadataPath] // RFC 8414 §3.1
	if config.Authorizer != nil {
		if e.tickets, err = newTicketCipher(config.PageKey); err != nil {
			return nil, err
		}
		e.routes["/authorize"] = route{methods: pageMethods, serve: e.page((*visit).beginAuthorization), isPage: true}
		e.routes["/device"] = route{methods: pageMethods, serve: e.page((*visit).beginDevice), isPage: true}
		e.routes["/par"] = route{methods: postMethod, serve: e.servePush}
		e.routes["/device_authorization"] = route{methods: postMethod, serve: e.serveDeviceAuthorization}
	}
	if config.SharedKeys != nil {
		e.routes[resourceKeysPath] = route{methods: readMethods, serve: e.serveResourceKeys}
	}
	if config.Registrar != nil {
		e.routes[registrationPath] = route{methods: postMethod, serve: e.withBearer(e.serveRegistration)}
		e.routes[registrationPath+"/"] = route{methods: []string{http.MethodGet, http.MethodPut, http.MethodDelete}, serve: e.withBearer(e.serveConfiguration)}
	}
	return e, nil
}

func (e *endpoints) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	relative := e.base.relative(r.URL.EscapedPath())
	route, found := e.routes[relative]
	if id, below := strings.CutPrefix(relative, registrationPath+"/"); below && !strings.Contains(id, "/") {
		route, found = e.routes[registrationPath+"/"]
	}
	var err error
	switch {
	case !found:
		e.next.ServeHTTP(w, r)
	case !e.Guard.location.isProtected(r):
		err = core.Refuse(core.InvalidRequest, "this endpoint needs TLS; use %s", e.urlOf(relative))
	case !route.isPage && allowOrigins(w, r, route.methods):
	case e.Guard.allows(w, r, route.methods):
		err = route.serve(w, r)
	}
	if err != nil {
		e.Guard.refuseClient(w, r, core.AsError(err))
	}
}

func (e *endpoints) urlOf(path string) string { return strings.TrimRight(e.IssuerURL, "/") + path }
