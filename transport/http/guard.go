// Package http turns HTTP requests into those of the core, and its results into
// responses. A [Guard] protects resources, and [NewEndpoints] serves those of an
// authorization server. Import it under a name such as edgehttp.
package http

import (
	"cmp"
	"errors"
	"log/slog"
	"net/http"
	"net/netip"
	"strings"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/core/verifier"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

// GuardConfig is what a Guard works with. Only Verifier is required.
type GuardConfig struct {
	Verifier *verifier.Verifier
	// PublicURLs are the base URLs by which clients reach this server. A proof
	// must name one of them, or the very socket that took the request.
	PublicURLs []string
	// TrustedProxies may vouch, by X-Forwarded-Proto, that a request came over TLS.
	TrustedProxies []netip.Prefix
	// MaxProofBytes defaults to 8 KiB.
	MaxProofBytes int
	// Logger gets failures as errors and refusals at debug level. By default nothing is logged.
	Logger *slog.Logger
}

// A Guard admits requests that prove possession of their token's key. It is safe for concurrent use.
type Guard struct {
	verifier      *verifier.Verifier
	location      location
	maxProofBytes int
	logger        *slog.Logger
}

// NewGuard checks config and returns its Guard.
func NewGuard(config GuardConfig) (*Guard, error) {
	if config.Verifier == nil {
		return nil, errors.New("a guard needs a Verifier")
	}
	location, err := newLocation(config.PublicURLs, config.TrustedProxies)
	if err != nil {
		return nil, err
	}
	return &Guard{
		verifier:      config.Verifier,
		location:      location,
		maxProofBytes: cmp.Or(config.MaxProofBytes, 8<<10),
		logger:        cmp.Or(config.Logger, slog.New(slog.DiscardHandler)),
	}, nil
}

// Require returns middleware that demands a proven token with all of scope.
// The handler learns who was admitted from [core.AccessFrom].
func (g *Guard) Require(scope ...string) func(http.Handler) http.Handler {
	return func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			g.offerNonce(w)
			access, err := g.admit(r, scope)
			if err != nil {
				g.challenge(w, r, core.AsError(err), scope)
				return
			}
			next.ServeHTTP(w, r.WithContext(core.WithAccess(r.Context(), access)))
		})
	}
}

func (g *Guard) admit(r *http.Request, scope core.Scope) (core.Access, error) {
	request := verifier.Request{Target: core.Target{Method: r.Method, URLs: g.location.urlsOf(r), Scope: scope}}
	scheme, credentials, err := authorization(r)
	if err != nil {
		return core.Access{}, err
	}
	switch scheme {
	case "dpop":
		request.Token = []byte(credentials)
		if request.Proof, err = g.dpopProof(r); err == nil && request.Proof == nil {
			err = core.Refuse(core.InvalidDPoPProof, "the DPoP header is missing")
		}
	case "bearer":
		// A DPoP header beside it does not count (RFC 9449 §7.2).
		request.Token = []byte(credentials)
	}
	if err != nil {
		return core.Access{}, err
	}
	return g.verifier.Admit(r.Context(), request)
}

// authorization splits the header. The scheme comes in lower case, and is empty if there is no header.
func authorization(r *http.Request) (scheme, credentials string, err error) {
	if len(r.Header.Values("Authorization")) > 1 {
		return "", "", core.Refuse(core.InvalidRequest, "the request has several Authorization headers")
	}
	scheme, credentials, _ = strings.Cut(r.Header.Get("Authorization"), " ")
	return strings.ToLower(scheme), strings.TrimLeft(credentials, " "), nil
}

// dpopProof returns nil if the request has none.
func (g *Guard) dpopProof(r *http.Request) (core.Proof, error) {
	values := r.Header.Values("DPoP")
	switch {
	case len(values) == 0:
		return nil, nil
	case len(values) > 1:
		return nil, core.Refuse(core.InvalidDPoPProof, "the request has several DPoP headers") // RFC 9449 §4.3
	case len(values[0]) > g.maxProofBytes:
		return nil, core.Refuse(core.InvalidDPoPProof, "the proof has %d bytes, the limit is %d", len(values[0]), g.maxProofBytes)
	}
	proof, err := jwt.ParseDPoP(values[0])
	if err != nil {
		return nil, err
	}
	return proof, nil
}

// offerNonce spares clients the round trip of a challenge (RFC 9449 §8.2).
func (g *Guard) offerNonce(w http.ResponseWriter) {
	if nonce := g.verifier.Nonce(); nonce != "" {
		w.Header().Set("DPoP-Nonce", nonce)
		w.Header().Set("Cache-Control", "no-store")
	}
}
