// Package dtlsserver serves many DTLS 1.2 clients on one UDP socket, in bounded memory.
//
// pion does the handshakes and protects the records. But a pion connection costs about 50 KB and three goroutines, so
// this package decides who gets one:
//
//   - A client that has not returned a cookie gets none (cookie.go).
//   - A client that has returned one keeps its connection until the handshake ends. If all slots are taken, a newcomer
//     waits for one (handshake.go, slots.go).
//   - A session has a connection only while it is in use. Otherwise it is parked (session.go, active.go).
package dtlsserver

import (
	"context"
	"crypto"
	"crypto/tls"
	"log/slog"
	"net/netip"
	"sync"
	"time"

	"github.com/pion/dtls/v3/pkg/protocol"

	"github.com/edgeauth/edgeauth/internal/coapconn"
	"github.com/edgeauth/edgeauth/internal/handoff"
	"github.com/edgeauth/edgeauth/internal/udpsock"
	"github.com/edgeauth/edgeauth/internal/wire/dtlsrecord"
)

// A Peer is the application's side of one handshake, and of the session that follows it.
type Peer interface {
	// AcceptIdentity returns the PSK for a psk_identity.
	AcceptIdentity(ctx context.Context, identity []byte) ([]byte, error)
	// AcceptPublicKey decides whether the owner of a key may have a session.
	AcceptPublicKey(key crypto.PublicKey) error
	// IsSameAs reports whether two peers have completed their handshakes with the same credentials.
	IsSameAs(other Peer) bool
	// Start hands over the session of a completed handshake. The session is closed if Start returns false.
	Start(session *Session) bool
	// Receive gets the content of a record, which it may keep. A session's calls come one at a time, and must not wait.
	// It may return a task, for which the session waits only briefly.
	Receive(content []byte, from udpsock.Address) handoff.Task
	// End is called when the client closes the session, or another session replaces it. It may be called again.
	End()
}

// Config is what a Server works with. All but Certificate are required.
type Config struct {
	Socket  *udpsock.Socket
	NewPeer func(from udpsock.Address) Peer
	// Certificate carries the key for handshakes with public keys.
	Certificate   *tls.Certificate
	MaxHandshakes int
	// MaxActive is how many sessions may have a pion connection.
	MaxActive int
	Logger    *slog.Logger
	Now       func() time.Time
}

// A Server is safe for concurrent use, but Receive must be called by one goroutine only.
type Server struct {
	config  Config
	cookies *udpsock.Challenger
	active  *activeSet
	readers handoff.Watchdog
	// ctx ends the handshakes when the server stops.
	ctx    context.Context
	cancel context.CancelFunc

	mu         sync.Mutex
	handshakes *handshakeSlots
	// byAddress has sessions by the address of their handshake.
	byAddress      map[netip.AddrPort]*Session
	byConnectionID map[string]*Session
}

// New returns a Server. It fails if the program has been built with a version of pion that it cannot work with.
func New(config Config) (*Server, error) {
	if err := checkPionLayout(); err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancel(context.Background())
	return &Server{
		config:         config,
		cookies:        udpsock.NewChallenger(cookieBytes, config.Now),
		active:         newActiveSet(config.MaxActive),
		ctx:            ctx,
		cancel:         cancel,
		handshakes:     newHandshakeSlots(config.MaxHandshakes),
		byAddress:      map[netip.AddrPort]*Session{},
		byConnectionID: map[string]*Session{},
	}, nil
}

// Stop ends the handshakes in progress. The application closes its sessions itself.
func (s *Server) Stop() { s.cancel() }

// ParkIdle parks the sessions that have not been used since its last call.
func (s *Server) ParkIdle() { s.active.stopUnused() }

// Receive passes a datagram to the handshake and to the session that it may belong to. A new handshake runs beside the
// old session of its address, and replaces it only when it is complete (RFC 6347 §4.2.8). So a rebooted device can
// reconnect at once, and a forged ClientHello ends no session. Receive does not keep datagram.
func (s *Server) Receive(datagram []byte, from udpsock.Address) {
	if len(datagram) > coapconn.MaxDatagram {
		return
	}
	if hello, isHello := dtlsrecord.ReadHello(datagram); isHello {
		s.receiveHello(hello, datagram, from)
		return
	}
	records, connectionID := dtlsrecord.Protected(datagram)
	pending, session := s.find(from.Remote, connectionID)
	if pending != nil {
		pending.deliver(datagram)
	}
	if session == nil {
		return
	}
	if pending == nil && dtlsrecord.Has(datagram, protocol.ContentTypeChangeCipherSpec) {
		session.repeatLastFlight(from)
	}
	if len(records) > 0 && session.connectionID == connectionID {
		session.deliver(records, from)
	}
}

// find returns the handshake of an address, and the session of a Connection ID or otherwise of the address.
// Either may be nil.
func (s *Server) find(address netip.AddrPort, connectionID string) (*handshake, *Session) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if connectionID != "" {
		return s.handshakes.at(address), s.byConnectionID[connectionID]
	}
	return s.handshakes.at(address), s.byAddress[address]
}

// receiveHello answers a ClientHello with a cookie, or starts a handshake if it returns a valid one.
func (s *Server) receiveHello(hello dtlsrecord.Hello, datagram []byte, from udpsock.Address) {
	pending, session := s.find(from.Remote, "")
	if session != nil && session.helloRandom == hello.Random {
		return // a late copy of the ClientHello that started the session
	}
	if pending != nil && pending.isRepeatedBy(hello) {
		pending.deliver(datagram)
		return
	}
	if !s.hasValidCookie(hello, from) {
		s.requestCookie(hello, from)
		return
	}
	s.startHandshake(hello, datagram, from)
}

// register turns a completed handshake into a session. It fails if a newer handshake has taken over the address.
// It also returns the session that the new one replaces, or nil.
func (s *Server) register(completed *handshake, session *Session) (replaced *Session, ok bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.handshakes.at(session.address) != completed || s.byConnectionID[session.connectionID] != nil {
		return nil, false
	}
	s.freeSlot(completed)
	old := s.byAddress[session.address]
	s.byAddress[session.address] = session
	if session.connectionID != "" {
		s.byConnectionID[session.connectionID] = session
	}
	// A NAT may have given a sleeping device's address to another device. The sleeping one keeps its session,
	// and finds it again by its Connection ID.
	if old != nil && old.connectionID != "" && !old.peer.IsSameAs(session.peer) {
		return nil, true
	}
	return old, true
}

// forget removes a session from every table in which no other has replaced it.
func (s *Server) forget(session *Session) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.byAddress[session.address] == session {
		delete(s.byAddress, session.address)
	}
	if s.byConnectionID[session.connectionID] == session {
		delete(s.byConnectionID, session.connectionID)
	}
}
