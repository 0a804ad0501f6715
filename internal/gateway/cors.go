package gateway

import (
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/edgeauth/edgeauth/internal/wire/urlnorm"
)

// This file follows the CORS protocol of the Fetch standard. It never sends Access-Control-Allow-Credentials. A page of
// another origin must bring a token, and cannot read what the browser's cookies or certificate would open.

const (
	anyOrigin     = "*"
	exposeHeaders = "Access-Control-Expose-Headers"
	// preflightSeconds is how long a browser may cache the answer to a preflight.
	preflightSeconds = "600"
)

func (r *Route) checkOrigins() error {
	if len(r.CORSOrigins) > 0 && r.Upstream == "" {
		return errors.New("cors_origins needs an upstream; with forward-auth, the other proxy must answer preflights")
	}
	for _, origin := range r.CORSOrigins {
		if origin != anyOrigin && !isOrigin(origin) {
			return fmt.Errorf(`cors_origins: %q must be "*", or an origin as browsers send it, such as `+
				`"https://app.example": in lower case, without wildcard, default port or final slash`, origin)
		}
	}
	return nil
}

func isOrigin(text string) bool {
	u, err := url.Parse(text)
	isForbidden := func(r rune) bool { return r == '*' || r > '~' }
	return err == nil && u.Hostname() != "" && urlnorm.Origin(u) == text && !strings.ContainsFunc(text, isForbidden)
}

// allowedOrigin returns the Access-Control-Allow-Origin for a request, or "" if its origin is not listed.
func (r *Route) allowedOrigin(request *http.Request) string {
	if slices.Contains(r.CORSOrigins, anyOrigin) {
		return anyOrigin
	}
	if origin := request.Header.Get("Origin"); slices.Contains(r.CORSOrigins, origin) {
		return origin
	}
	return ""
}

// servePreflight reports whether it has answered r. It does so if r is a preflight, and the route of the request that
// it announces has CORSOrigins. A preflight has no token, and does not reach the upstream.
func (t table) servePreflight(w http.ResponseWriter, r *http.Request) bool {
	method := r.Header.Get("Access-Control-Request-Method")
	if r.Method != http.MethodOptions || method == "" {
		return false
	}
	found, missed := t.find(hostName(r.Host), method, escapedPathOf(r.URL))
	if missed != nil || len(found.CORSOrigins) == 0 {
		return false
	}
	header := w.Header()
	found.setCORS(header, r)
	if found.allowedOrigin(r) == "" {
		http.Error(w, "the origin is not in the route's cors_origins", http.StatusForbidden)
		return true
	}
	header.Set("Access-Control-Allow-Methods", method)
	header["Access-Control-Allow-Headers"] = r.Header.Values("Access-Control-Request-Headers")
	header.Set("Access-Control-Max-Age", preflightSeconds)
	w.WriteHeader(http.StatusNoContent)
	return true
}

// setCORS lets a page of a listed origin read the answer to a request, also if that is a challenge.
func (r *Route) setCORS(header http.Header, request *http.Request) {
	if len(r.CORSOrigins) == 0 {
		return
	}
	if !slices.Contains(header.Values("Vary"), "Origin") {
		header.Add("Vary", "Origin")
	}
	if origin := r.allowedOrigin(request); origin != "" {
		header.Set("Access-Control-Allow-Origin", origin)
		header.Set(exposeHeaders, "DPoP-Nonce, WWW-Authenticate")
	}
}

// dropUpstreamCORS keeps an upstream from widening or repeating the route's CORS headers. It may expose more headers.
func (r *Route) dropUpstreamCORS(header http.Header) {
	if len(r.CORSOrigins) == 0 {
		return
	}
	maps.DeleteFunc(header, func(name string, _ []string) bool {
		return strings.HasPrefix(name, "Access-Control-") && name != exposeHeaders
	})
}
