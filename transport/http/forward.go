package http

import (
	"context"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/connlimit"
	"github.com/edgeauth/edgeauth/internal/wire/reqhash"
)

// Forward is Enforce for a handler that passes requests on. The handler gets them without token and proof,
// and their context ends soon after the token does. If the handler has not returned a second after that,
// its reads and writes fail, and the connection is dropped by way of [http.ErrAbortHandler].
func (g *Guard) Forward(policy core.Policy) func(http.Handler) http.Handler {
	return func(next http.Handler) http.Handler {
		return g.admitting(policy, func(w http.ResponseWriter, r *http.Request, m *message) {
			// tokenLife outlasts the request's context, which a client can end by closing one direction.
			tokenLife, endToken := context.WithCancel(context.WithoutCancel(r.Context()))
			defer endToken()
			ctx, cancel := context.WithCancel(r.Context())
			defer cancel()
			watch := time.AfterFunc(g.config.StreamCheck, func() {
				g.awaitEnd(tokenLife, m.token)
				cancel()
				endToken()
			})
			defer watch.Stop()
			connlimit.ServeUntil(tokenLife, w, func() { next.ServeHTTP(w, m.withoutCredentials(r.Clone(ctx))) })
		})
	}
}

// awaitEnd returns when the token has expired or been revoked, or ctx has ended.
func (g *Guard) awaitEnd(ctx context.Context, token []byte) {
	ticker := time.NewTicker(g.config.StreamCheck)
	defer ticker.Stop()
	for g.config.Verifier.Lasts(ctx, token) {
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return
		}
	}
}

func (m *message) withoutCredentials(r *http.Request) *http.Request {
	r.Header.Del("Authorization")
	r.Header.Del("DPoP")
	r.URL.RawQuery = m.Query()
	if m.buffered && hasForm(r) {
		_, form := reqhash.TakeCarrier(string(m.body))
		if m.registered != nil {
			form = withoutRegistered(form)
		}
		r.Body, r.ContentLength, r.TransferEncoding = io.NopCloser(strings.NewReader(form)), int64(len(form)), nil
	}
	if cookies := strings.Join(r.Header.Values("Cookie"), "; "); strings.Contains(cookies, browserCookie) {
		others := slices.DeleteFunc(strings.Split(cookies, "; "), func(cookie string) bool { return strings.HasPrefix(cookie, browserCookie+"=") })
		if r.Header.Del("Cookie"); len(others) > 0 {
			r.Header.Set("Cookie", strings.Join(others, "; "))
		}
	}
	return r
}

// SetForwarded writes the X-Forwarded headers for r. They name the first public
// URL's host, since the sender chooses Host, and the sender as trusted proxies tell it.
func (g *Guard) SetForwarded(header http.Header, r *http.Request) {
	if sender := g.location.senderOf(r); sender.IsValid() {
		header.Set("X-Forwarded-For", sender.String())
	}
	if header.Set("X-Forwarded-Proto", "http"); g.location.isProtected(r) {
		header.Set("X-Forwarded-Proto", "https")
	}
	for i, base := range g.location.bases {
		if _, host, _ := strings.Cut(base.origin, "://"); i == 0 || strings.EqualFold(host, r.Host) {
			header.Set("X-Forwarded-Host", host)
		}
	}
}

// Original returns the request that a trusted proxy's forward-auth request
// describes. The proxy keeps the body back, so a proof that covers one fails.
func (g *Guard) Original(r *http.Request) (*http.Request, error) {
	if !g.location.isFromProxy(r) {
		return nil, core.Refuse(core.AccessDenied, "this endpoint answers only the proxies in http.trusted_proxies")
	}
	// A proxy sets one of each pair, and may pass on a client's copy of the other.
	agreed := func(names ...string) string {
		values := slices.Compact(slices.Concat(r.Header.Values(names[0]), r.Header.Values(names[1])))
		if len(values) != 1 {
			return ""
		}
		return values[0]
	}
	original := r.Clone(r.Context())
	original.Method, original.RequestURI = agreed("X-Forwarded-Method", "X-Original-Method"), agreed("X-Forwarded-Uri", "X-Original-Uri")
	var err error
	if original.URL, err = url.ParseRequestURI(original.RequestURI); err != nil || original.Method == "" || original.RequestURI[0] != '/' {
		return nil, core.Refuse(core.InvalidRequest, "the proxy must send one X-Forwarded-Method, and one X-Forwarded-Uri with the path and the query")
	}
	original.TLS, original.Host, original.Body, original.ContentLength = nil, r.Header.Get("X-Forwarded-Host"), http.NoBody, 0
	if !slices.Contains(readMethods, original.Method) {
		original.Body, original.ContentLength = withheldBody{}, -1
	}
	return original, nil
}

type withheldBody struct{}

func (withheldBody) Close() error { return nil }
func (withheldBody) Read([]byte) (int, error) {
	return 0, core.Refuse(core.InvalidToken, "behind forward-auth the body cannot be checked; use DPoP")
}
