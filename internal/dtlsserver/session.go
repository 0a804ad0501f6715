package dtlsserver

import (
	"errors"
	"io"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/pion/dtls/v3"

	"github.com/edgeauth/edgeauth/internal/coapconn"
	"github.com/edgeauth/edgeauth/internal/handoff"
	"github.com/edgeauth/edgeauth/internal/udpsock"
)

// A Session is an established DTLS session. It is safe for concurrent use.
//
// An active session has a pion connection. A parked one has only pion's exported state, of about 1 KB, and gets a new
// connection when it next receives or sends. The client notices neither. Two connections with the same keys must never
// send the same sequence number, so parking goes in this order:
//
//  1. The link is stopped. New datagrams wait in the backlog, while pion delivers those that were queued.
//  2. The link is closed. Whatever the connection still writes, such as its close_notify, is dropped.
//  3. The state is taken. It has the next number to send, and the highest that was received. It is used once.
//
// A resumed connection refuses every record up to that highest number, so it accepts no replay. A datagram from a new
// address also parks the session and resumes it. So only a record that is newer than all others can move a session
// to another address, as RFC 9146 §6 demands.
type Session struct {
	server *Server
	peer   Peer
	// address and helloRandom are those of the handshake.
	address      netip.AddrPort
	helloRandom  [32]byte
	connectionID string
	// lastFlight is the end of the handshake, until the client has shown that it has got it.
	lastFlight atomic.Pointer[[]byte]

	mu sync.Mutex
	// conn and link are set while the session is active, and parked while it is not.
	conn     *dtls.Conn
	link     *link
	parked   *dtls.State
	backlog  []arrival
	isClosed bool
}

type arrival struct {
	records []byte
	from    udpsock.Address
}

func newSession(completed *handshake) *Session {
	s := &Session{
		server:       completed.server,
		peer:         completed.peer,
		address:      completed.from.Remote,
		helloRandom:  completed.hello.Random,
		connectionID: completed.connectionID,
		conn:         completed.conn,
		link:         completed.link,
	}
	s.lastFlight.Store(new(completed.sentLastFlight()))
	return s
}

// Send protects and sends one record. It treats a failure as a loss.
func (s *Session) Send(content []byte, to udpsock.Address) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.activate(to) {
		return
	}
	s.link.sendTo(to)
	_, _ = s.conn.Write(content)
}

// Close sends close_notify, and ends the session. It does nothing if the session has ended.
func (s *Session) Close(to udpsock.Address) {
	s.server.forget(s)
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.activate(to) {
		s.link.sendTo(to)
		_ = s.conn.Close()
	}
	s.isClosed = true
}

// abandon ends the session without close_notify, and tells its peer.
func (s *Session) abandon() {
	s.server.forget(s)
	s.mu.Lock()
	s.isClosed = true
	if s.link != nil {
		_ = s.link.Close()
	}
	s.mu.Unlock()
	s.peer.End()
}

// repeatLastFlight answers a client that has repeated its own last flight. A resumed connection no longer has the
// flight. And a pion client with a Connection ID repeats its Finished unchanged, which pion drops as a replay.
func (s *Session) repeatLastFlight(to udpsock.Address) {
	if flight := s.lastFlight.Load(); flight != nil && to.Remote == s.address {
		s.server.config.Socket.Send(*flight, to)
	}
}

// deliver queues protected records for pion.
func (s *Session) deliver(records []byte, from udpsock.Address) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.enqueue(arrival{records, from})
}

// enqueue is deliver for a caller that holds the lock.
func (s *Session) enqueue(in arrival) {
	if !s.activate(in.from) {
		return
	}
	// pion would collect 2 MB of handshake fragments, also after the handshake. Parking discards them.
	isWasteful := s.link.unusedBytes.Add(int32(len(in.records))) > handshakeBudget
	if s.link.from.Remote != in.from.Remote || isWasteful {
		s.link.stop()
	}
	isQueued := s.link.push(in.records)
	if !isQueued && len(s.backlog) < queueLength {
		s.backlog = append(s.backlog, in)
	}
}

// activate resumes the session if it is parked, and reports whether it has a connection. The caller holds the lock.
func (s *Session) activate(at udpsock.Address) bool {
	if s.isClosed {
		return false
	}
	if s.conn != nil {
		s.server.active.markUsed(s.link)
		return true
	}
	s.server.active.acquire()
	return s.resume(at)
}

// resume gives a parked session a connection in the slot that it has. The caller holds the lock.
func (s *Session) resume(at udpsock.Address) bool {
	l := newLink(s.server.config.Socket, at)
	conn, err := connectionFrom(s.parked, l)
	if err != nil {
		s.server.config.Logger.Error("resuming a DTLS session", "remote", at.Remote, "error", err)
		s.server.active.release()
		return false
	}
	s.parked = nil
	s.conn = conn
	s.link = l
	s.server.active.add(l)
	go s.read(conn, l)
	return true
}

func connectionFrom(state *dtls.State, l *link) (*dtls.Conn, error) {
	// The state names its cipher suite. Any short list spares pion from building its default one.
	anySuite := dtls.WithCipherSuites(dtls.TLS_ECDHE_ECDSA_WITH_AES_128_CCM_8)
	conn, err := dtls.ResumeWithOptions(state, l, l.remote, anySuite, coapconn.Quiet())
	if err != nil {
		return nil, err
	}
	// This sends nothing. It starts pion's read loop, which would lose records that came before it had returned.
	return conn, conn.Handshake()
}

// read passes the records of one connection to the peer, and then parks or ends the session.
func (s *Session) read(conn *dtls.Conn, l *link) {
	buffer := make([]byte, coapconn.MaxDatagram)
	s.server.readers.Loop(func() (handoff.Task, bool) {
		n, err := readRecord(conn, l, buffer)
		if errors.Is(err, io.EOF) {
			s.release(conn, l)
			return nil, false
		}
		if err != nil { // one bad record ends no session (RFC 6347 §4.1.2.7)
			return nil, true
		}
		s.lastFlight.Store(nil)
		l.unusedBytes.Store(0)
		return s.peer.Receive(slices.Clone(buffer[:n]), l.from), true
	})
}

// readRecord is conn.Read, but does not lose a record that close_notify follows at once, as when a device wakes to send
// one report. If pion has both, each Read picks one of them at random.
func readRecord(conn *dtls.Conn, l *link, buffer []byte) (n int, err error) {
	const attempts = 64
	for range attempts {
		n, err = conn.Read(buffer)
		if !errors.Is(err, io.EOF) || l.isDrained.Load() {
			break
		}
	}
	return n, err
}

// release gives up a connection that has no more input.
func (s *Session) release(conn *dtls.Conn, l *link) {
	s.server.active.remove(l)
	isParked := s.park()
	_ = conn.Close()
	if !isParked {
		s.abandon()
	}
}

// park takes the state out of a connection that has no more input, and resumes at once if there is a backlog.
// It returns false if the connection has ended for another reason, such as the client's close_notify.
func (s *Session) park() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	_ = s.link.Close()
	state, hasState := s.conn.ConnectionState()
	if s.isClosed || !s.link.isDrained.Load() || !hasState {
		s.isClosed = true
		s.server.active.release()
		return false
	}
	// These two can be large, and only the handshake needed them.
	state.IdentityHint = nil
	state.PeerCertificates = nil
	s.parked = &state
	s.conn = nil
	s.link = nil

	backlog := s.backlog
	s.backlog = nil
	if len(backlog) == 0 {
		s.server.active.release()
		return true
	}
	if !s.resume(backlog[0].from) {
		return false
	}
	for _, in := range backlog {
		s.enqueue(in)
	}
	return true
}
