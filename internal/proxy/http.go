package proxy

import (
	"context"
	"log/slog"
	"net/http"
	"net/http/httputil"
	"net/url"
	"strings"
	"time"

	"github.com/edgeauth/edgeauth/internal/connlimit"
	"github.com/edgeauth/edgeauth/internal/wire/urlnorm"
)

func (p *Proxy) forwardToHTTP(w http.ResponseWriter, request *http.Request) {
	ctx, cancel := context.WithCancelCause(request.Context())
	defer cancel(nil)
	out := request.Clone(ctx)
	if err := makeRepeatable(out); err != nil {
		p.fail(w, request, err)
		return
	}
	timeout := time.AfterFunc(p.Timeout, func() { cancel(context.DeadlineExceeded) })
	defer timeout.Stop()
	if isStreamed(request) { // the response may have to wait for the end of an upload, however long that takes
		timeout.Stop()
		w = uploadWriter{w}
	}
	forwarder := httputil.ReverseProxy{
		Transport:     p.Client,
		FlushInterval: -1,
		ErrorLog:      slog.NewLogLogger(p.Logger.Handler(), slog.LevelWarn),
		Rewrite:       p.rewrite,
		ModifyResponse: func(response *http.Response) error {
			timeout.Stop()
			p.rewriteLocation(response, request.Host)
			return nil
		},
		ErrorHandler: func(w http.ResponseWriter, _ *http.Request, err error) {
			if ctx.Err() != nil {
				err = context.Cause(ctx)
			}
			p.fail(w, request, err)
		},
	}
	forwarder.ServeHTTP(w, out)
}

// rewrite addresses a request to the target. It removes the caller's own credentials, and the headers that
// name the proxy's origin, which the target would take for a foreign one.
func (p *Proxy) rewrite(r *httputil.ProxyRequest) {
	r.Out.URL = p.targetOf(r.In)
	r.Out.Host = ""
	r.Out.Trailer = nil
	r.Out.Close = isStreamed(r.In) // to keep a connection, net/http would send the body even after a refusal
	for _, name := range []string{"Authorization", "DPoP", "Origin", "Referer"} {
		r.Out.Header.Del(name)
	}
	if !connlimit.IsWebSocketHandshake(r.Out) { // some clients offer h2c with every request
		r.Out.Header.Del("Upgrade")
		r.Out.Header.Del("Connection")
	}
}

// rewriteLocation makes a redirect within the target lead back to the proxy at host. Any other redirect gets its full
// URL. The proxy follows none itself, so a caller that goes elsewhere goes without a token.
func (p *Proxy) rewriteLocation(response *http.Response, host string) {
	location, err := response.Location()
	if err != nil {
		return
	}
	path, isBelowBase := strings.CutPrefix(location.EscapedPath(), p.basePath())
	isBelowBase = isBelowBase && (path == "" || path[0] == '/')
	if host != "" && isBelowBase && urlnorm.Origin(location) == urlnorm.Origin(p.Target) {
		location.Scheme = "http"
		location.Host = host
		location.RawPath = path
		location.Path, _ = url.PathUnescape(path) // it is a part of a valid path
	}
	response.Header.Set("Location", location.String())
}
