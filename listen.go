package edgeauth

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

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/connlimit"
	"github.com/edgeauth/edgeauth/internal/localca"
	"github.com/edgeauth/edgeauth/keystore"
)

// Handlers get the requests that are not for the node's own endpoints or routes. Either may be nil.
type Handlers struct {
	HTTP http.Handler
	CoAP mux.Handler
}

// Start begins to serve on the node's listeners, and returns at once.
func (n *Node) Start(handlers Handlers) error {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.started || n.closed {
		return errors.New("the node has already been started or closed")
	}
	handler, err := n.Handler(handlers.HTTP)
	if err != nil {
		return err
	}
	certificates, err := n.directory.certificates()
	if err != nil {
		return fmt.Errorf("making the TLS certificate: %w", err)
	}
	if n.sockets == nil {
		if n.sockets, err = bindSockets(n.directory.config.Listen); err != nil {
			return err
		}
	}
	n.started = true
	if n.sockets.https != nil {
		secure := &tls.Config{MinVersion: tls.VersionTLS12, GetCertificate: func(hello *tls.ClientHelloInfo) (*tls.Certificate, error) {
			if own := n.certificate.Load(); own != nil {
				return own, nil
			}
			return certificates.GetCertificate(hello)
		}}
		if n.directory.config.MTLS.RequestCertificates {
			secure.ClientAuth = tls.RequestClientCert // the cores decide what a certificate is worth
		}
		n.serveHTTP(n.sockets.https, handler, secure)
	}
	if n.sockets.http != nil {
		n.serveHTTP(n.sockets.http, handler, nil)
	}
	if n.sockets.metrics != nil {
		n.serveHTTP(n.sockets.metrics, http.HandlerFunc(n.serveMetrics), nil)
	}
	if coap := n.sockets.coap; coap != nil {
		n.run(func() error { return n.coap.ServePlain(coap, n.gateway.CoAP(handlers.CoAP)) })
	}
	if coaps := n.sockets.coaps; coaps != nil {
		n.run(func() error { return n.coap.ServeDTLS(coaps, n.gateway.CoAP(handlers.CoAP)) })
	}
	return nil
}

// Wait returns nil when ctx ends, or before that the error of a listener that fails, or [ErrRestored].
func (n *Node) Wait(ctx context.Context) error {
	select {
	case <-ctx.Done():
		return nil
	case err := <-n.failures:
		return err
	}
}

// Close gives running requests five seconds, stops the listeners and unlocks the directory.
func (n *Node) Close() error {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.closed {
		return nil
	}
	n.closed = true
	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Second)
	defer cancel()
	var stopping sync.WaitGroup
	for _, server := range n.httpServers {
		stopping.Go(func() {
			if server.Shutdown(ctx) != nil {
				_ = server.Close()
			}
		})
	}
	stopping.Wait()
	n.stopTending()
	if n.gateway != nil {
		_ = n.gateway.Close()
	}
	if n.coap != nil {
		_ = n.coap.Close()
	}
	n.serving.Wait()
	if n.cores.trusted != nil {
		n.cores.trusted.close()
	}
	if n.sockets != nil && !n.started {
		n.sockets.close()
	}
	return n.directory.close()
}

func (n *Node) run(serve func() error) {
	n.serving.Go(func() {
		if err := serve(); err != nil && !errors.Is(err, http.ErrServerClosed) {
			n.directory.logger.Error("a listener failed", "error", err)
			n.failures <- err
		}
	})
}

func (n *Node) serveHTTP(listener net.Listener, handler http.Handler, secure *tls.Config) {
	limits := n.directory.config.Limits
	server := &http.Server{
		Handler:           handler,
		TLSConfig:         secure,
		MaxHeaderBytes:    max(limits.HTTPHeaderBytes-4096, 1), // net/http adds that much
		ReadHeaderTimeout: 10 * time.Second,
		ReadTimeout:       limits.HTTPReadTime.Duration,
		IdleTimeout:       2 * time.Minute,
		// Strangers can cause most of these lines at will.
		ErrorLog: slog.NewLogLogger(panicsOnly{n.directory.logger.Handler()}, slog.LevelError),
	}
	n.httpServers = append(n.httpServers, server)
	// With HTTP/2, each connection could hold a hundred requests' headers and bodies.
	server.Protocols = new(http.Protocols)
	server.Protocols.SetHTTP1(true)
	listener = connlimit.New(listener, limits.HTTPConnections, server, time.Now)
	n.run(func() error {
		if secure != nil {
			return server.ServeTLS(listener, "", "")
		}
		return server.Serve(listener)
	})
}

// panicsOnly lowers all that net/http reports to debug level, but for a handler's panic.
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

func (f *directory) certificates() (*localca.Server, error) {
	hosts := []string{"localhost", "127.0.0.1", "::1"}
	for _, public := range f.publicURLs() {
		if u, err := url.Parse(public); err == nil && !slices.Contains(hosts, u.Hostname()) {
			hosts = append(hosts, u.Hostname())
		}
	}
	authority, _ := f.keys.Current(keystore.CA, core.ES256) // openKeys has made sure of it
	return localca.NewServer(authority.Certificate, authority.Key.Signer(), hosts, f.now)
}
