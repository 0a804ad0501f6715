package gateway

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httputil"
	"net/url"
	"strings"
	"sync"
	"time"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/connlimit"
	"github.com/edgeauth/edgeauth/internal/wire/coapmsg"
)

// HTTP returns a handler for the routes and for /forward-auth.
// Other requests go to next. If next is nil, they are refused.
func (g *Gateway) HTTP(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/forward-auth" {
			g.serveForwardAuth(w, r)
			return
		}
		routes := g.routes.Load()
		if routes.servePreflight(w, r) {
			return
		}
		found, missed := routes.find(hostName(r.Host), r.Method, escapedPathOf(r.URL))
		if found != nil && found.Upstream == "" {
			missed = noRoute
		}
		switch {
		case missed == nil:
			found.setCORS(w.Header(), r)
			found.guarded.ServeHTTP(w, r)
		case missed.allowed != nil:
			w.Header().Set("Allow", strings.ToUpper(strings.Join(missed.allowed, ", ")))
			fallthrough
		case next == nil:
			http.Error(w, missed.hint, missed.status)
		default:
			next.ServeHTTP(w, r)
		}
	})
}

// escapedPathOf returns the path as it was sent, and escapes only the bytes that the sender should have escaped.
// For such a path, URL.EscapedPath would start from the decoded form, and so turn %2F into a slash.
func escapedPathOf(u *url.URL) string {
	if u.RawPath == "" {
		return u.EscapedPath()
	}
	return escapeExcept(u.RawPath, "/%&")
}

// ServeHTTP forwards a request that has been admitted.
func (r *route) ServeHTTP(w http.ResponseWriter, request *http.Request) {
	ctx, cancel := r.during(request.Context())
	defer cancel()
	request = request.WithContext(ctx)
	target := r.target(escapedPathOf(request.URL), request.URL.RawQuery)
	abort := connlimit.NewAbort(w)
	stop := context.AfterFunc(ctx, abort.AfterGrace)
	defer stop()
	abort.Serve(func() {
		if r.coap != nil {
			r.httpToCoAP(w, request, target)
		} else {
			r.httpToHTTP(w, request, target)
		}
	})
}

func (r *route) httpToHTTP(w http.ResponseWriter, request *http.Request, target *url.URL) {
	if r.wouldEchoHeaders(request.Method) {
		http.Error(w, "a route with set_headers does not forward TRACE", http.StatusNotImplemented)
		return
	}
	if !r.Public { // a token limits the time of an upload instead
		_ = http.NewResponseController(w).SetReadDeadline(time.Time{}) // an embedder's writer may not support it
	}
	body := startUpload(w, request)
	defer body.finish()
	request.Body = io.NopCloser(body)
	access, _ := core.AccessFrom(request.Context())
	beforeAnswer := func() {
		body.beforeAnswer()
		r.setCORS(w.Header(), request) // again, because the proxy clears the headers after a 1xx response
	}
	mounted := r.mounted
	proxy := httputil.ReverseProxy{
		Transport:  r.web,
		BufferPool: copyBuffers{},
		ErrorLog:   r.gateway.proxyLog,
		Rewrite: func(p *httputil.ProxyRequest) {
			p.Out.URL = target
			p.Out.Host = ""
			p.Out.Trailer = nil
			dropOtherUpgrade(p.Out)
			p.Out.Header = withoutUntrustedHeaders(p.Out.Header)
			r.guard.SetForwarded(p.Out.Header, request)
			mounted.outer = p.Out.Header.Get(prefixHeader) + mounted.outer // after the path of the node's URL
			if mounted.outer != "" {
				p.Out.Header.Set(prefixHeader, mounted.outer)
			}
			setIdentity(p.Out.Header, access)
			r.setHeaders(p.Out.Header)
		},
		ModifyResponse: func(response *http.Response) error {
			beforeAnswer()
			r.dropUpstreamCORS(response.Header)
			mounted.rewriteHeaders(response.Header, target)
			return checkSwitch(response)
		},
		ErrorHandler: func(w http.ResponseWriter, request *http.Request, err error) {
			beforeAnswer()
			r.failHTTP(w, request, err)
		},
	}
	proxy.ServeHTTP(w, request)
}

func (r *route) failHTTP(w http.ResponseWriter, request *http.Request, err error) {
	status, hint := r.gateway.failure(request.Context(), r, "http", err)
	http.Error(w, hint, status)
}

type copyBuffers struct{}

const copyBufferBytes = 16 << 10

var spareBuffers = sync.Pool{New: func() any { return new([copyBufferBytes]byte) }}

func (copyBuffers) Get() []byte       { return spareBuffers.Get().(*[copyBufferBytes]byte)[:] }
func (copyBuffers) Put(buffer []byte) { spareBuffers.Put((*[copyBufferBytes]byte)(buffer)) }

func (r *route) httpToCoAP(w http.ResponseWriter, request *http.Request, target *url.URL) {
	if err := ForwardToCoAP(w, request, target, r.coap.Do); err != nil {
		r.failHTTP(w, request, err)
	}
}

// ForwardToCoAP translates an HTTP request for target, has send deliver it, and translates the response (RFC 8075).
// It answers a request that CoAP cannot express. If send fails, it writes nothing and returns that error.
func ForwardToCoAP(
	w http.ResponseWriter, request *http.Request, target *url.URL,
	send func(context.Context, message.Message) (message.Message, error),
) error {
	method, known := coapMethods[request.Method]
	if !known {
		http.Error(w, "CoAP has no such method", http.StatusNotImplemented)
		return nil
	}
	options, err := coapmsg.Locate(target)
	if err != nil {
		http.Error(w, err.Error(), http.StatusRequestURITooLong)
		return nil
	}
	body, err := io.ReadAll(http.MaxBytesReader(w, request.Body, maxMappedBytes))
	if err != nil {
		hint := fmt.Sprintf("the body is incomplete, or has more than %d bytes", maxMappedBytes)
		http.Error(w, hint, http.StatusRequestEntityTooLarge)
		return nil //nolint:nilerr // the client has its answer, and only a failure of send is returned
	}
	options, status := optionsOfRequest(options, request.Header, len(body) > 0, method == codes.GET)
	if status != 0 {
		http.Error(w, "CoAP cannot express the request's media type or its condition", status)
		return nil
	}
	response, err := send(request.Context(), message.Message{Code: method, Options: options, Payload: body})
	if err != nil {
		return err
	}
	writeAsHTTP(w, response)
	return nil
}
