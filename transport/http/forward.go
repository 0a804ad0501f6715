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

// Forward is like Enforce, for a handler that forwards requests. It removes the token and the proof from each request,
// and cancels the request's context soon after the token expires or is revoked. If the handler has not returned a
// second after that, its reads and writes fail, and the connection is dropped by way of [http.ErrAbortHandler].
func (g *Guard) Forward(policy core.Policy) func(http.Handler) http.Handler {
	return func(next http.Handler) http.Handler {
		return g.admitting(policy, func(w http.ResponseWriter, r *http.Request, m *message) {
			ctx, cancel := context.WithCancel(r.Context())
			defer cancel()
			abort := connlimit.NewAbort(w)
			// The watch outlasts the request's context, which a client can cancel by half-closing the connection.
			watch := time.AfterFunc(g.config.StreamCheck, func() {
				g.awaitEnd(context.WithoutCancel(ctx), m.token, abort.HasReturned)
				cancel()
				abort.AfterGrace()
			})
			defer watch.Stop()
			abort.Serve(func() { next.ServeHTTP(w, m.withoutCredentials(r.Clone(ctx))) })
		})
	}
}

// ForwardPublic is like Forward, for requests that need no token. It admits nobody, so [core.AccessFrom] finds nothing.
// It removes Authorization, the headers that hold proofs, and a signed request in the query. It does not read the body.
func (g *Guard) ForwardPublic(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if err := checkRequestTarget(r); err != nil {
			g.refuse(w, r, http.StatusBadRequest, core.AsError(err))
			return
		}
		next.ServeHTTP(w, g.newMessage(w, r).withoutCredentials(r.Clone(r.Context())))
	})
}

// awaitEnd returns when the token has expired or been revoked, or the request is over.
func (g *Guard) awaitEnd(ctx context.Context, token []byte, isOver func() bool) {
	ticker := time.NewTicker(g.config.StreamCheck)
	defer ticker.Stop()
	for !isOver() && g.config.Verifier.Lasts(ctx, token) {
		<-ticker.C
	}
}

// withoutCredentials removes the token, the proof and the sign-in cookie from r, wherever they travel.
func (m *message) withoutCredentials(r *http.Request) *http.Request {
	r.Header.Del("Authorization")
	for _, name := range proofHeaders {
		r.Header.Del(name)
	}
	r.URL.RawQuery = m.Query()
	if m.buffered && hasForm(r) {
		_, form := reqhash.TakeCarrier(string(m.body))
		if m.registered != nil {
			form = withoutRegistered(form)
		}
		r.Body = io.NopCloser(strings.NewReader(form))
		r.ContentLength = int64(len(form))
		r.TransferEncoding = nil
	}
	removeBrowserCookie(r.Header)
	return r
}

func removeBrowserCookie(header http.Header) {
	cookies := strings.Join(header.Values("Cookie"), "; ")
	if !strings.Contains(cookies, browserCookie) {
		return
	}
	isOurs := func(cookie string) bool { return strings.HasPrefix(cookie, browserCookie+"=") }
	others := slices.DeleteFunc(strings.Split(cookies, "; "), isOurs)
	header.Del("Cookie")
	if len(others) > 0 {
		header.Set("Cookie", strings.Join(others, "; "))
	}
}

// SetForwarded writes the X-Forwarded headers for r. Behind trusted proxies, the sender's address is the one that they
// report. X-Forwarded-Host comes from the public URL that matches Host, or else from the first public URL. Host itself
// is not copied, because the sender can forge it. X-Forwarded-Prefix is the path of that URL, if it has one.
func (g *Guard) SetForwarded(header http.Header, r *http.Request) {
	if sender := g.location.senderOf(r); sender.IsValid() {
		header.Set("X-Forwarded-For", sender.String())
	}
	protocol := "http"
	if g.location.isProtected(r) {
		protocol = "https"
	}
	header.Set("X-Forwarded-Proto", protocol)
	var prefix string
	for i, base := range g.location.named {
		host := base.host()
		if i == 0 || strings.EqualFold(host, r.Host) {
			header.Set("X-Forwarded-Host", host)
			prefix = base.prefix
		}
	}
	header.Del("X-Forwarded-Prefix")
	if prefix != "" {
		header.Set("X-Forwarded-Prefix", prefix)
	}
}

// Original returns the request that a trusted proxy's forward-auth request
// describes. The proxy does not send the body, so a proof that covers one fails.
func (g *Guard) Original(r *http.Request) (*http.Request, error) {
	if !g.location.isFromProxy(r) {
		return nil, core.Refuse(core.AccessDenied, "this endpoint answers only the proxies in http.trusted_proxies")
	}
	method := agreedValue(r.Header, "X-Forwarded-Method", "X-Original-Method")
	uri := agreedValue(r.Header, "X-Forwarded-Uri", "X-Original-Uri")
	parsed, err := url.ParseRequestURI(uri)
	if err != nil || method == "" || !strings.HasPrefix(uri, "/") {
		return nil, core.Refuse(core.InvalidRequest,
			"the proxy must send one X-Forwarded-Method, and one X-Forwarded-Uri with the path and the query")
	}
	original := r.Clone(context.WithValue(r.Context(), forwardAuthKey{}, true))
	original.Method = method
	original.RequestURI = uri
	original.URL = parsed
	original.Host = r.Header.Get("X-Forwarded-Host")
	original.TLS = nil
	original.Body = http.NoBody
	original.ContentLength = 0
	if !slices.Contains(readMethods, method) {
		original.Body = withheldBody{}
		original.ContentLength = -1
	}
	return original, nil
}

type forwardAuthKey struct{}

// isForwardAuth reports whether r comes from [Guard.Original].
func isForwardAuth(r *http.Request) bool { return r.Context().Value(forwardAuthKey{}) != nil }

// agreedValue returns the value of two equivalent headers, or "" if their values differ. A proxy sets one of them,
// and may pass on a client's forged copy of the other.
func agreedValue(header http.Header, name, otherName string) string {
	values := slices.Compact(slices.Concat(header.Values(name), header.Values(otherName)))
	if len(values) != 1 {
		return ""
	}
	return values[0]
}

// A withheldBody stands for a body that the proxy has not sent. Reading it is a refusal.
type withheldBody struct{}

func (withheldBody) Close() error { return nil }
func (withheldBody) Read([]byte) (int, error) {
	return 0, core.Refuse(core.InvalidToken, "behind forward-auth the body cannot be checked; use DPoP")
}
