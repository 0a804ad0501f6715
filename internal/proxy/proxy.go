// Package proxy lets a program that knows only plain HTTP reach one protected server. It sends each request on with
// a client's token and proof, over HTTPS or CoAP.
//
// Whoever reaches the proxy acts as that client. So [Listen] keeps it on this machine, and callers.go refuses the
// requests that a web page makes a browser send.
package proxy

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/edgeauth/edgeauth/client"
)

const (
	headerTimeout = 10 * time.Second
	idleTimeout   = 2 * time.Minute
	// stopGrace is how long running requests may take once the proxy stops.
	stopGrace = 5 * time.Second
)

// A Proxy forwards requests to one server. Only Hosts and MaxBodyBytes are optional.
type Proxy struct {
	Client *client.Client
	// Target comes from ParseTarget. Its path is put in front of each request's.
	Target *url.URL
	// Hosts are the names that a request's Host may have, beside localhost and the proxy's own address.
	Hosts []string
	// Timeout is how long the target may take to begin its response.
	Timeout time.Duration
	// MaxBodyBytes limits a request's body. It is for a Client that signs requests, and so holds them in memory.
	MaxBodyBytes int64
	Logger       *slog.Logger
}

// ParseTarget checks the URL of the protected server.
func ParseTarget(text string) (*url.URL, error) {
	errBadTarget := errors.New("the target must be an https, http, coaps or coap URL without user, query or fragment")
	target, err := url.Parse(text)
	if err != nil {
		return nil, errBadTarget
	}
	hasKnownScheme := slices.Contains([]string{"https", "http", "coaps", "coap"}, target.Scheme)
	hasExtraParts := target.User != nil || strings.ContainsAny(text, "?#")
	if !hasKnownScheme || target.Hostname() == "" || hasExtraParts {
		return nil, errBadTarget
	}
	return target, nil
}

// Serve answers requests until ctx ends. It then lets running requests finish, and closes the streams that remain.
func (p *Proxy) Serve(ctx context.Context, listener net.Listener) error {
	requests, endRequests := context.WithCancel(context.WithoutCancel(ctx))
	defer endRequests() // this ends WebSockets, which the server no longer tracks
	server := &http.Server{
		Handler:           p,
		BaseContext:       func(net.Listener) context.Context { return requests },
		ReadHeaderTimeout: headerTimeout,
		IdleTimeout:       idleTimeout,
		ErrorLog:          slog.NewLogLogger(p.Logger.Handler(), slog.LevelWarn),
	}
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(listener) }()
	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
	}
	grace, cancel := context.WithTimeout(requests, stopGrace)
	defer cancel()
	_ = server.Shutdown(grace) // Close ends what has not finished in time
	closeErr := server.Close()
	if err := <-failed; !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return closeErr
}

// ServeHTTP implements http.Handler.
func (p *Proxy) ServeHTTP(w http.ResponseWriter, request *http.Request) {
	if err := p.checkCaller(request); err != nil {
		p.answer(w, request, http.StatusForbidden, err)
		return
	}
	// A response to TRACE would show the token to the caller.
	if strings.EqualFold(request.Method, http.MethodTrace) || request.Method == http.MethodConnect {
		p.answer(w, request, http.StatusNotImplemented, errors.New("TRACE and CONNECT are not forwarded"))
		return
	}
	if !strings.HasPrefix(request.URL.Path, "/") || hasDotSegment(request.URL.Path) {
		p.answer(w, request, http.StatusBadRequest, errors.New("the path must be absolute, without dot segments"))
		return
	}
	if p.MaxBodyBytes > 0 {
		limited := *request
		limited.Body = http.MaxBytesReader(w, request.Body, p.MaxBodyBytes)
		request = &limited
	}
	if strings.HasPrefix(p.Target.Scheme, "coap") {
		p.forwardToCoAP(w, request)
		return
	}
	p.forwardToHTTP(w, request)
}

// hasDotSegment reports whether a decoded path could lead out of the target's path, even at a lenient server.
func hasDotSegment(path string) bool {
	for segment := range strings.SplitSeq(strings.ReplaceAll(path, `\`, "/"), "/") {
		name, _, _ := strings.Cut(segment, ";")
		if name == "." || name == ".." {
			return true
		}
	}
	return false
}

// basePath returns the target's escaped path, without a final slash.
func (p *Proxy) basePath() string { return strings.TrimSuffix(p.Target.EscapedPath(), "/") }

// targetOf returns the URL to which a request goes.
func (p *Proxy) targetOf(request *http.Request) *url.URL {
	target := *p.Target
	target.RawPath = p.basePath() + request.URL.EscapedPath()
	target.Path, _ = url.PathUnescape(target.RawPath) // both parts are validly escaped
	target.RawQuery = request.URL.RawQuery
	return &target
}

// fail answers a request that got no response from the target.
func (p *Proxy) fail(w http.ResponseWriter, request *http.Request, err error) {
	if tooLarge, isTooLarge := errors.AsType[*http.MaxBytesError](err); isTooLarge {
		err = fmt.Errorf("the body of a signed request may have at most %d bytes", tooLarge.Limit)
		p.answer(w, request, http.StatusRequestEntityTooLarge, err)
		return
	}
	if errors.Is(err, context.DeadlineExceeded) {
		err = fmt.Errorf("no response from %s within %s: %w", p.Target, p.Timeout, err)
		p.answer(w, request, http.StatusGatewayTimeout, err)
		return
	}
	p.answer(w, request, http.StatusBadGateway, fmt.Errorf("cannot forward to %s: %w", p.Target, err))
}

// answer sends the proxy's own error, marked so that nobody takes it for the target's. It also logs it, unless the
// caller has left. The log omits the query, which may hold a secret.
func (p *Proxy) answer(w http.ResponseWriter, request *http.Request, status int, err error) {
	if request.Context().Err() == nil {
		p.Logger.Warn("request not forwarded",
			"method", request.Method, "path", request.URL.EscapedPath(), "status", status, "reason", err)
	}
	http.Error(w, "edgeauth proxy: "+err.Error(), status)
}
