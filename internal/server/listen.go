package server

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/plgd-dev/go-coap/v3/mux"

	"github.com/edgeauth/edgeauth/internal/assemble"
	"github.com/edgeauth/edgeauth/internal/config"
	"github.com/edgeauth/edgeauth/internal/connlimit"
	"github.com/edgeauth/edgeauth/internal/localca"
	edgehttp "github.com/edgeauth/edgeauth/transport/http"
)

// Handler serves the node's HTTP endpoints and routes, and passes other requests to next, which may be nil.
func (n *Node) Handler(next http.Handler) (http.Handler, error) {
	routes := n.gateway.HTTP(next)
	handler := n.Guard.Handler(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/healthz" {
			n.serveHealth(w)
			return
		}
		routes.ServeHTTP(w, r)
	}))
	if n.endpoints == nil {
		return handler, nil
	}
	return edgehttp.NewEndpoints(*n.endpoints, handler)
}

// Start begins to serve on the node's listeners. The handlers get the requests that are not the node's, and may be nil.
func (n *Node) Start(nextHTTP http.Handler, nextCoAP mux.Handler) error {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.isServing || n.isClosed {
		return errors.New("the node has already been started or closed")
	}
	api, err := n.Handler(nextHTTP)
	if err != nil {
		return err
	}
	secure, err := n.tlsConfig()
	if err != nil {
		return fmt.Errorf("making the TLS certificate: %w", err)
	}
	if n.sockets == nil {
		n.sockets, err = assemble.Bind(n.Config.Listen)
		if err != nil {
			return err
		}
	}
	n.isServing = true

	services := map[config.Service]http.Handler{
		config.API:     n.timeHTTP(api),
		config.Metrics: http.HandlerFunc(n.serveMetrics),
	}
	coap := n.timeCoAP(n.gateway.CoAP(nextCoAP))
	for _, socket := range n.sockets.Open {
		switch {
		case socket.IsCoAP && socket.IsSecure:
			n.run(func() error { return n.CoAP.ServeDTLS(socket.UDP, coap) })
		case socket.IsCoAP:
			n.run(func() error { return n.CoAP.ServePlain(socket.UDP, coap) })
		case socket.IsSecure:
			n.serveHTTP(socket.TCP, services[socket.Serves], secure)
		default:
			n.serveHTTP(socket.TCP, services[socket.Serves], nil)
		}
	}
	return nil
}

// tlsConfig serves the operator's certificate, or otherwise one that the local CA makes and renews.
func (n *Node) tlsConfig() (*tls.Config, error) {
	hosts := []string{"localhost", "127.0.0.1", "::1"}
	for _, public := range publicURLs(n.Config, n.addresses) {
		if u, err := url.Parse(public); err == nil && !slices.Contains(hosts, u.Hostname()) {
			hosts = append(hosts, u.Hostname())
		}
	}
	authority := n.Authority()
	local, err := localca.NewServer(authority.Certificate, authority.Key.Signer(), hosts, n.Now)
	if err != nil {
		return nil, err
	}
	getCertificate := func(hello *tls.ClientHelloInfo) (*tls.Certificate, error) {
		if own := n.certificate.Load(); own != nil {
			return own, nil
		}
		return local.GetCertificate(hello)
	}
	secure := &tls.Config{MinVersion: tls.VersionTLS12, GetCertificate: getCertificate}
	if n.Config.MTLS.RequestCertificates {
		secure.ClientAuth = tls.RequestClientCert // the cores decide what a certificate is worth
	}
	return secure, nil
}

// run calls serve in the background, and has Wait return its failure.
func (n *Node) run(serve func() error) {
	n.running.Go(func() {
		if err := serve(); err != nil && !errors.Is(err, http.ErrServerClosed) {
			n.Logger.Error("a listener failed", "error", err)
			n.failures <- err
		}
	})
}

// serveHTTP serves without TLS if secure is nil.
func (n *Node) serveHTTP(listener net.Listener, handler http.Handler, secure *tls.Config) {
	const addedByNetHTTP = 4096
	limits := n.Config.Limits
	// With HTTP/2, each connection could hold a hundred requests' headers and bodies.
	protocols := new(http.Protocols)
	protocols.SetHTTP1(true)
	server := &http.Server{
		Handler:           handler,
		TLSConfig:         secure,
		Protocols:         protocols,
		MaxHeaderBytes:    max(limits.HTTPHeaderBytes-addedByNetHTTP, 1),
		ReadHeaderTimeout: 10 * time.Second,
		ReadTimeout:       limits.HTTPReadTime.Duration,
		IdleTimeout:       2 * time.Minute,
		ErrorLog:          slog.NewLogLogger(panicsOnly{n.Logger.Handler()}, slog.LevelError),
	}
	n.httpServers = append(n.httpServers, server)
	limited := connlimit.New(listener, limits.HTTPConnections, server, time.Now)
	n.run(func() error {
		if secure != nil {
			return server.ServeTLS(limited, "", "")
		}
		return server.Serve(limited)
	})
}

// stopHTTPServers gives running requests five seconds.
func (n *Node) stopHTTPServers() {
	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Second)
	defer cancel()
	var stopping sync.WaitGroup
	for _, server := range n.httpServers {
		stopping.Go(func() {
			if err := server.Shutdown(ctx); err != nil {
				_ = server.Close()
			}
		})
	}
	stopping.Wait()
}

// panicsOnly lowers all that net/http reports to debug level, except for a handler's panic.
// Unauthenticated clients can cause the other lines at will.
type panicsOnly struct{ slog.Handler }

func (h panicsOnly) Handle(ctx context.Context, record slog.Record) error {
	if !strings.Contains(record.Message, "panic serving") {
		record.Level = slog.LevelDebug
	}
	if !h.Enabled(ctx, record.Level) {
		return nil
	}
	return h.Handler.Handle(ctx, record)
}
