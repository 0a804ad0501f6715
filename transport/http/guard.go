// Package http translates HTTP requests for the core, and turns the core's results into HTTP responses. Import it under
// a name such as edgehttp.
//
// A resource server needs only [NewGuard] with its [GuardConfig], and the middleware [Guard.Require] or
// [Guard.Enforce]. A reverse proxy also uses [Guard.Forward], [Guard.SetForwarded] and [Guard.Original].
//
// You can ignore [NewEndpoints] and [EndpointsConfig], unless you assemble an authorization server from its parts.
// The package edgeauth does that for you.
package http

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"net/http"
	"net/netip"
	"strings"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/core/verifier"
	"github.com/edgeauth/edgeauth/internal/connlimit"
	"github.com/edgeauth/edgeauth/internal/defaults"
	"github.com/edgeauth/edgeauth/internal/throttle"
)

// GuardConfig is what a Guard works with. Only Verifier is required.
type GuardConfig struct {
	Verifier *verifier.Verifier
	// PublicURLs are the base URLs by which clients reach this server. A proof
	// must name one of them, or the local address that received the request.
	PublicURLs []string
	// TrustedProxies may state, by X-Forwarded-Proto, that a request came over TLS.
	TrustedProxies []netip.Prefix
	// Terminators are trusted proxies that also pass on client certificates in
	// Client-Cert (RFC 9440). They must remove that header from what clients send.
	Terminators []netip.Prefix
	// Issuers, if set, are published in the server's metadata (RFC 9728), whose
	// resource is the first of PublicURLs.
	Issuers []string
	// Routes, if set, returns the policy for a percent-encoded path below a public URL, if the server has a route
	// there. Each such URL gets metadata of its own.
	Routes func(host, path string) (core.Policy, bool)
	// NoCertificates tells clients, in the metadata, that TLS certificates do not reach this server.
	NoCertificates bool
	// MaxProofBytes defaults to 8 KiB. A signed request gets extra room for a token of that size.
	MaxProofBytes int
	// MaxSignedBodyBytes bounds the body of a signed request, which is buffered. It defaults to 1 MiB.
	MaxSignedBodyBytes int
	// StreamCheck is how often [Guard.Forward] checks the token of a running request. It defaults to 5 s.
	StreamCheck time.Duration
	// Observe is told of each admission and refusal.
	Observe core.Observer
	// Logger gets failures as errors and refusals at debug level. By default nothing is logged.
	Logger *slog.Logger
}

// A Guard admits requests that prove possession of their token's key. It is safe for concurrent use.
type Guard struct {
	config   GuardConfig
	location location
	// authFailures is the rate limit on each sender's failures to authenticate as a client.
	authFailures *throttle.Limiter
}

// NewGuard checks config and returns its Guard.
func NewGuard(config GuardConfig) (*Guard, error) {
	lacksPublicURL := len(config.Issuers) > 0 && len(config.PublicURLs) == 0
	if config.Verifier == nil || lacksPublicURL {
		return nil, errors.New("a guard needs a Verifier, and a public URL if it has Issuers")
	}
	location, err := newLocation(&config)
	if err != nil {
		return nil, err
	}
	config.MaxProofBytes = cmp.Or(config.MaxProofBytes, defaults.TokenBytes)
	config.MaxSignedBodyBytes = cmp.Or(config.MaxSignedBodyBytes, defaults.SignedBodyBytes)
	config.StreamCheck = cmp.Or(max(config.StreamCheck, 0), defaults.StreamCheck)
	config.Logger = cmp.Or(config.Logger, slog.New(slog.DiscardHandler))
	return &Guard{config: config, location: location, authFailures: throttle.New(100, time.Second)}, nil
}

// Require returns middleware that demands a valid token with every given scope, and a proof of its key. The handler
// learns who was admitted from [core.AccessFrom].
func (g *Guard) Require(scope ...string) func(http.Handler) http.Handler {
	return g.Enforce(core.Policy{Scope: core.Rights(scope...)})
}

// Enforce is like Require, but takes a whole policy instead of only scopes.
func (g *Guard) Enforce(policy core.Policy) func(http.Handler) http.Handler {
	return func(next http.Handler) http.Handler {
		return g.admitting(policy, func(w http.ResponseWriter, r *http.Request, _ *message) { next.ServeHTTP(w, r) })
	}
}

// An admittedHandler serves a request that the Guard has admitted.
type admittedHandler func(http.ResponseWriter, *http.Request, *message)

// admitting calls next for each request that satisfies policy, and answers any other with a challenge.
// Its steps are separate functions that pass pointers. That keeps each connection's stack short.
func (g *Guard) admitting(policy core.Policy, next admittedHandler) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		g.offerNonce(w)
		m := g.newMessage(w, r)
		request, used, err := g.readRequest(m, &policy)
		if err != nil {
			g.challenge(m, core.AsError(err), used, &policy)
			return
		}
		access, err := g.admit(r.Context(), request)
		if err != nil {
			g.challenge(m, core.AsError(err), used, &policy)
			return
		}
		next(w, g.welcome(m, access), m)
	}
}

// welcome records an admission, and returns the request for the handler.
func (g *Guard) welcome(m *message, access *core.Access) *http.Request {
	w, r := m.writer, m.request
	connlimit.MarkAuthenticated(w, r)
	g.config.Observe.Tell(core.Event{
		Kind:      core.Admitted,
		Transport: "http",
		ClientID:  access.ClientID,
		Proof:     access.Proof,
	})
	// A shared cache cannot see that a certificate or a parameter granted access, and might serve it to others.
	if r.Header.Get("Authorization") == "" || access.Proof == core.MTLS {
		w.Header().Set("Cache-Control", "no-store")
	}
	r = r.WithContext(core.WithAccess(r.Context(), *access))
	m.restoreBody(r)
	return r
}

func (g *Guard) newMessage(w http.ResponseWriter, r *http.Request) *message {
	return &message{
		writer:    w,
		request:   r,
		maxBody:   g.config.MaxSignedBodyBytes,
		fromProxy: g.location.isFromProxy(r),
	}
}

func (g *Guard) targetOf(m *message, policy core.Policy) core.Target {
	r := m.request
	return core.Target{
		Policy:    policy,
		Method:    r.Method,
		URLs:      g.location.urlsOf(r),
		Exposed:   g.location.isExposed(r),
		Message:   m,
		LocalPart: func() string { return g.location.localPart(r, m.Query()) },
	}
}

// admit asks the verifier.
func (g *Guard) admit(ctx context.Context, request *verifier.Request) (*core.Access, error) {
	access, err := g.config.Verifier.Admit(ctx, *request)
	return &access, err
}

// readRequest reduces a request to a token, a proof and a target. It also returns the scheme that the client used,
// if any, for the challenge.
func (g *Guard) readRequest(m *message, policy *core.Policy) (*verifier.Request, *scheme, error) {
	if err := checkRequestTarget(m.request); err != nil {
		return nil, nil, err
	}
	request := &verifier.Request{Target: g.targetOf(m, *policy)}
	used, credentials, err := findCredentials(m)
	if err != nil {
		return nil, nil, err
	}
	if used != nil {
		if err := used.read(g, m, credentials, request); err != nil {
			return nil, used, err
		}
	}
	m.token = request.Token
	return request, used, nil
}

// checkRequestTarget refuses a URL that a proof and a router could understand differently.
func checkRequestTarget(r *http.Request) error {
	// A proof's URL is compared after dot segments have been removed, and a router may leave them in.
	path := r.URL.Path + "/"
	if strings.Contains(path, "/./") || strings.Contains(path, "/../") {
		return core.Refuse(core.InvalidRequest, "the path must not have . or .. segments")
	}
	// A proof's URL ends at a "#", and net/http keeps what follows in the path.
	if strings.Contains(r.RequestURI, "#") {
		return core.Refuse(core.InvalidRequest, "the request target must not have a fragment")
	}
	return nil
}

// offerNonce sends a nonce in advance, which saves clients the round trip of a challenge (RFC 9449 §8.2).
func (g *Guard) offerNonce(w http.ResponseWriter) {
	if g.config.Verifier.RequiresNonce() {
		w.Header().Set("DPoP-Nonce", g.config.Verifier.Nonce())
		w.Header().Set("Cache-Control", "no-store")
	}
}
