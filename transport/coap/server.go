// Package coap serves ACE (RFC 9200) with its DTLS and OSCORE profiles (RFC 9202, RFC 9203), and protects go-coap
// handlers with access tokens.
//
// A resource server needs four steps: call [NewServer] with a [Config] that has a Verifier, wrap each handler in
// [Server.Require], run [Server.ServeDTLS] or [Server.ServePlain], and call [Server.Close] at the end. The other
// fields of Config make it an authorization server too, or change its limits, and can be ignored. [Subscribe] is
// optional: it follows an issuer's token revocation list.
//
// go-coap's own servers use unlimited memory under load from unauthenticated clients. So this package reads the
// sockets itself, and has its own message layer. Handlers keep go-coap's interface.
package coap

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"math"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/plgd-dev/go-coap/v3/message/pool"
	"github.com/plgd-dev/go-coap/v3/mux"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/core/verifier"
	"github.com/edgeauth/edgeauth/internal/coapconn"
	"github.com/edgeauth/edgeauth/internal/defaults"
	"github.com/edgeauth/edgeauth/internal/udpsock"
)

// Config is what a Server works with. Only Verifier is required; the zero
// value of a limit selects its default.
type Config struct {
	Verifier *verifier.Verifier
	// Issuer and Clients, if both are set, make this an authorization server too.
	Issuer  core.TokenIssuer
	Clients core.ClientSource
	// Manager, if set, adds /introspect and /revoke/trl. Sequence, if set, lets
	// clients reach the authorization server over OSCORE.
	Manager  core.TokenManager
	Sequence core.Sequence
	// SharedClients is set if other servers have the same Clients, as in a cluster.
	// Each request on a pre-shared OSCORE context then needs an Echo value.
	SharedClients bool
	// Key, if set, is the server's own P-256, P-384 or Ed25519 key, for handshakes with clients' public keys.
	Key *core.Key
	// TokenURL and Audience tell a refused client where to get a token (RFC 9200 §5.3). With an Issuer, TokenURL
	// defaults to this server's /token, at the address and port that the client has asked.
	TokenURL string
	Audience string

	// MaxBodyBytes bounds a block-wise upload. It defaults to 16 KiB.
	MaxBodyBytes int
	// MaxSessions bounds a socket's DTLS sessions. On a socket without DTLS, it bounds the OSCORE contexts that
	// have an observation or a recent request. It defaults to 20,000.
	MaxSessions int
	// MaxContexts bounds the OSCORE contexts that have been used, and separately those that have not.
	// It defaults to 20,000.
	MaxContexts int
	// MaxHandshakes bounds a socket's handshakes in progress. It defaults to 1,024.
	MaxHandshakes int
	// MaxPlainPeers bounds the senders that a socket without DTLS remembers. It defaults to 1,024.
	MaxPlainPeers int
	// SessionIdle is how long a DTLS session may be inactive. After that time, an observer has to acknowledge a
	// notification. It defaults to one hour.
	SessionIdle time.Duration

	// Observe is told of each admission and refusal.
	Observe core.Observer
	// Logger gets failures as errors and refusals at debug level. By default nothing is logged.
	Logger *slog.Logger
	// Now defaults to time.Now.
	Now func() time.Time
}

// A Server answers its own endpoints on any number of sockets, and
// passes other requests on. It is safe for concurrent use.
type Server struct {
	config   Config
	messages *pool.Pool
	contexts *contexts
	echoes   *udpsock.Challenger
	// certificate wraps config.Key, and is nil without one.
	certificate *tls.Certificate
	// serial numbers the sessions, the contexts and the requests.
	serial atomic.Uint64
	// hasLoggedUnprotected is set once a response could not be protected.
	hasLoggedUnprotected atomic.Bool
	// observeValue numbers the notifications of the revocation list.
	observeValue atomic.Uint32
	// ctx ends when the server closes.
	ctx    context.Context
	cancel context.CancelFunc

	// mu orders the start of a Serve call against Close.
	mu      sync.Mutex
	serving sync.WaitGroup
}

func (config *Config) check() error {
	hasIssuer := config.Issuer != nil
	hasClients := config.Clients != nil
	managerLacksClients := config.Manager != nil && !hasClients
	if config.Verifier == nil || hasIssuer != hasClients || managerLacksClients {
		return errors.New(
			"a CoAP server needs a Verifier, Issuer and Clients only together, and Manager only with both")
	}
	lowestLimit := min(
		config.MaxBodyBytes, config.MaxSessions, config.MaxHandshakes, config.MaxPlainPeers, config.MaxContexts)
	if lowestLimit < 0 || config.SessionIdle < 0 {
		return errors.New("a CoAP server's limits must not be negative")
	}
	return nil
}

func (config *Config) setDefaults() {
	config.MaxBodyBytes = cmp.Or(config.MaxBodyBytes, defaults.CoAPBodyBytes)
	config.MaxSessions = cmp.Or(config.MaxSessions, defaults.DTLSSessions)
	config.MaxContexts = cmp.Or(config.MaxContexts, defaults.OSCOREContexts)
	config.MaxHandshakes = cmp.Or(config.MaxHandshakes, defaults.DTLSHandshakes)
	config.MaxPlainPeers = cmp.Or(config.MaxPlainPeers, defaults.CoAPPlainPeers)
	config.SessionIdle = cmp.Or(config.SessionIdle, defaults.DTLSIdle)
	config.Logger = cmp.Or(config.Logger, slog.New(slog.DiscardHandler))
	if config.Now == nil {
		config.Now = time.Now
	}
}

// certificateFor returns the certificate that carries the server's key, or nil if key is nil.
func certificateFor(key *core.Key) (*tls.Certificate, error) {
	if key == nil {
		return nil, nil
	}
	supported := []core.Algorithm{core.ES256, core.ES384, core.Ed25519}
	if key.Signer() == nil || !slices.Contains(supported, key.Algorithm()) {
		return nil, errors.New("a CoAP server's key must be a private P-256, P-384 or Ed25519 key")
	}
	certificate, err := coapconn.Wrap(key.Signer())
	if err != nil {
		return nil, err
	}
	return &certificate, nil
}

// NewServer checks config and returns its Server.
func NewServer(config Config) (*Server, error) {
	if err := config.check(); err != nil {
		return nil, err
	}
	config.setDefaults()
	certificate, err := certificateFor(config.Key)
	if err != nil {
		return nil, err
	}
	s := &Server{
		config: config,
		// The pool gets no limit. It counts the messages that the garbage collector takes, and so would reach any.
		messages:    pool.New(math.MaxUint32, 0),
		echoes:      udpsock.NewChallenger(echoBytes, config.Now),
		contexts:    newContexts(config.MaxContexts, config.Now),
		certificate: certificate,
	}
	s.ctx, s.cancel = context.WithCancel(context.Background())
	return s, nil
}

// ServeDTLS serves coaps on conn until the Server closes, and then closes conn.
// The handler, which may be nil, gets the requests for other paths, and must be safe for concurrent use.
// If a request registers an observation, its context ends when that does.
func (s *Server) ServeDTLS(conn *net.UDPConn, handler mux.Handler) error {
	return s.serve(conn, handler, true)
}

// ServePlain is ServeDTLS for CoAP without DTLS, where only OSCORE reaches a protected resource.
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
	socket, err := newSocket(s, conn, handler, secure)
	if err != nil {
		return errors.Join(err, conn.Close())
	}
	return socket.run()
}

// Close ends every observation and session, tells their clients, and waits for the Serve calls to return.
func (s *Server) Close() error {
	s.mu.Lock()
	s.cancel()
	s.mu.Unlock()
	s.serving.Wait()
	return nil
}
