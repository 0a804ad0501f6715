// Package coap serves ACE (RFC 9200) with its DTLS profile in PSK mode
// (RFC 9202), and protects go-coap handlers.
//
// go-coap's stock servers grow without bound under load from strangers, so this
// one owns the sockets and builds each peer from go-coap's parts.
package coap

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"net"
	"runtime/debug"
	"sync"
	"time"

	"github.com/plgd-dev/go-coap/v3/message/codes"
	"github.com/plgd-dev/go-coap/v3/message/pool"
	"github.com/plgd-dev/go-coap/v3/mux"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/core/verifier"
)

// Config is what a Server works with. Only Verifier is required; the zero
// value of a limit selects its default.
type Config struct {
	Verifier *verifier.Verifier
	// Issuer and Clients, if both are set, make this an authorization server too.
	Issuer  core.TokenIssuer
	Clients core.ClientSource
	// TokenURL and Audience tell a refused client where to get a token (RFC 9200 §5.3).
	TokenURL string
	Audience string

	// MaxBodyBytes bounds a block-wise upload. It defaults to 16 KiB.
	MaxBodyBytes int
	// MaxSessions bounds the DTLS sessions of a socket. It defaults to 2,000.
	MaxSessions int
	// MaxHandshakes bounds a socket's handshakes in progress. It defaults to 256.
	MaxHandshakes int
	// MaxPlainPeers bounds the senders that a socket without DTLS remembers. It defaults to 256.
	MaxPlainPeers int
	// SessionIdle is how long a DTLS session may be silent. It defaults to one hour.
	SessionIdle time.Duration

	// Logger gets failures as errors and refusals at debug level. By default nothing is logged.
	Logger *slog.Logger
	// Now defaults to time.Now.
	Now func() time.Time
}

// A Server answers /token, /authz-info and /whoami on any number of sockets,
// and passes other requests on. It is safe for concurrent use.
type Server struct {
	config   Config
	messages *pool.Pool
	// ctx ends when the server closes.
	ctx    context.Context
	cancel context.CancelFunc

	// mu orders the start of a Serve call against Close.
	mu      sync.Mutex
	serving sync.WaitGroup
}

// NewServer checks config and returns its Server.
func NewServer(config Config) (*Server, error) {
	if config.Verifier == nil || (config.Issuer == nil) != (config.Clients == nil) {
		return nil, errors.New("a CoAP server needs a Verifier, and Issuer and Clients only together")
	}
	if min(config.MaxBodyBytes, config.MaxSessions, config.MaxHandshakes, config.MaxPlainPeers) < 0 || config.SessionIdle < 0 {
		return nil, errors.New("a CoAP server's limits must not be negative")
	}
	config.MaxBodyBytes = cmp.Or(config.MaxBodyBytes, 16<<10)
	config.MaxSessions = cmp.Or(config.MaxSessions, 2000)
	config.MaxHandshakes = cmp.Or(config.MaxHandshakes, 256)
	config.MaxPlainPeers = cmp.Or(config.MaxPlainPeers, 256)
	config.SessionIdle = cmp.Or(config.SessionIdle, time.Hour)
	config.Logger = cmp.Or(config.Logger, slog.New(slog.DiscardHandler))
	if config.Now == nil {
		config.Now = time.Now
	}
	s := &Server{config: config, messages: pool.New(256, 2048)}
	s.ctx, s.cancel = context.WithCancel(context.Background())
	return s, nil
}

// ServeDTLS serves coaps on conn until the Server closes, and then closes conn.
// The handler, which may be nil, gets the requests for other paths.
func (s *Server) ServeDTLS(conn *net.UDPConn, handler mux.Handler) error {
	return s.serve(conn, handler, true)
}

// ServePlain is ServeDTLS for unprotected CoAP, over which a client can upload
// a token and reach no protected resource.
func (s *Server) ServePlain(conn *net.UDPConn, handler mux.Handler) error {
	return s.serve(conn, handler, false)
}

func (s *Server) serve(conn *net.UDPConn, handler mux.Handler, secure bool) error {
	s.mu.Lock()
	if s.ctx.Err() != nil {
		s.mu.Unlock()
		return conn.Close()
	}
	s.serving.Add(1)
	s.mu.Unlock()
	defer s.serving.Done()
	return newSocket(s, conn, s.route(handler), secure).run()
}

// Close ends every session and waits for the Serve calls to return.
func (s *Server) Close() error {
	s.mu.Lock()
	s.cancel()
	s.mu.Unlock()
	s.serving.Wait()
	return nil
}

// An endpoint is one of the server's own resources.
type endpoint struct {
	method codes.Code
	serve  mux.HandlerFunc
}

// route does what go-coap's router does not: it heeds methods, ignores
// responses, and survives a handler's panic.
func (s *Server) route(next mux.Handler) mux.HandlerFunc {
	endpoints := map[string]endpoint{
		"/authz-info": {codes.POST, s.serveAuthzInfo},
		"/whoami":     {codes.GET, s.Require()(mux.HandlerFunc(s.serveWhoAmI)).ServeCOAP},
	}
	if s.config.Issuer != nil {
		endpoints["/token"] = endpoint{codes.POST, s.serveToken}
	}
	return func(w mux.ResponseWriter, r *mux.Message) {
		defer func() {
			if cause := recover(); cause != nil {
				s.config.Logger.Error("CoAP handler panicked", "cause", cause, "stack", string(debug.Stack()))
				diagnose(w, codes.InternalServerError, "")
			}
		}()
		if !isRequest(r.Code()) {
			return
		}
		path, _ := r.Path() // no Uri-Path is the root
		own, found := endpoints[path]
		switch {
		case found && r.Code() == own.method:
			own.serve(w, r)
		case found:
			diagnose(w, codes.MethodNotAllowed, "use "+own.method.String())
		case next != nil:
			next.ServeCOAP(w, r)
		default:
			diagnose(w, codes.NotFound, "")
		}
	}
}

// isRequest looks for class 0 (RFC 7252 §12.1).
func isRequest(code codes.Code) bool { return code != codes.Empty && code>>5 == 0 }
