package coap

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/plgd-dev/go-coap/v3/mux"

	"github.com/edgeauth/edgeauth/internal/coapconn"
	"github.com/edgeauth/edgeauth/internal/lru"
	"github.com/edgeauth/edgeauth/internal/wire/coapmsg"
	"github.com/edgeauth/edgeauth/internal/wire/oscore"
)

const (
	// maintenanceInterval is how often peers, observations and the revocation list are checked.
	maintenanceInterval = time.Second
	// purgeInterval is how often the OSCORE contexts of expired or revoked tokens are deleted.
	purgeInterval = 10 * time.Minute
)

// A socket reads one UDP socket, and dispatches its datagrams to a bounded number of peers.
type socket struct {
	*Server
	conn    *net.UDPConn
	handler mux.Handler
	secure  bool
	workers sync.WaitGroup

	mu sync.Mutex
	// peers are ready for CoAP messages. On a DTLS socket, a peer stays in handshakes until its handshake is complete.
	peers          *peerTable
	handshakes     *peerTable
	byConnectionID map[string]*peer
	// protected maps each OSCORE context that is in use to its peer. listeners has the same peers by latest address.
	protected *lru.Map[*securityContext, *peer]
	listeners map[netip.AddrPort][]*peer
}

type peerTable = lru.Map[peerName, *peer]

// A peerName identifies a peer by its address, or by its Connection ID if another session has taken that address.
type peerName struct {
	address      netip.AddrPort
	connectionID string
}

func newSocket(server *Server, conn *net.UDPConn, handler mux.Handler, secure bool) *socket {
	config := &server.config
	return &socket{
		Server:         server,
		conn:           conn,
		handler:        handler,
		secure:         secure,
		peers:          lru.New[peerName, *peer](max(config.MaxSessions, config.MaxPlainPeers)),
		handshakes:     lru.New[peerName, *peer](config.MaxHandshakes),
		byConnectionID: map[string]*peer{},
		protected:      lru.New[*securityContext, *peer](config.MaxSessions),
		listeners:      map[netip.AddrPort][]*peer{},
	}
}

func (s *socket) run() error {
	ctx, cancel := context.WithCancel(s.ctx)
	// A deadline stops the reader. The socket stays open, so that sessions can still send close_notify.
	context.AfterFunc(ctx, func() { _ = s.conn.SetReadDeadline(time.Unix(1, 0)) })
	s.workers.Go(func() { s.runMaintenance(ctx) })
	err := s.read(ctx)
	cancel()
	s.workers.Wait()
	return errors.Join(err, s.conn.Close())
}

func (s *socket) read(ctx context.Context) error {
	buffer, control := make([]byte, 1<<16), watchDestinations(s.conn)
	for {
		n, controlBytes, _, remote, err := s.conn.ReadMsgUDPAddrPort(buffer, control)
		switch {
		case ctx.Err() != nil:
			return nil //nolint:nilerr // the read was ended on purpose
		case errors.Is(err, net.ErrClosed):
			return err
		case err != nil: // some systems report here that an earlier datagram was not delivered
			s.config.Logger.Debug("CoAP socket", "error", err)
		case s.secure:
			s.dispatchRecords(ctx, newSender(remote, control[:controlBytes]), buffer[:n])
		default:
			s.dispatchPlain(ctx, newSender(remote, control[:controlBytes]), buffer[:n])
		}
	}
}

// sendTo writes a datagram, if there is one. It treats a failure as a loss, from which CoAP and DTLS recover.
func (s *socket) sendTo(to sender, datagram []byte) {
	if len(datagram) > 0 {
		_, _, _ = s.conn.WriteMsgUDPAddrPort(datagram, to.control, to.remote)
	}
}

// dispatchPlain passes a datagram without DTLS to its peer: by its OSCORE context, or otherwise by its address.
func (s *socket) dispatchPlain(ctx context.Context, from sender, datagram []byte) {
	const headerSize, version = 4, 1
	if len(datagram) < headerSize || datagram[0]>>6 != version {
		return // RFC 7252 §3
	}
	if len(datagram) > coapconn.MaxDatagram {
		s.sendTo(from, tooLarge(datagram))
		return
	}
	in := arrival{datagram: slices.Clone(datagram), from: from}
	m, err := coapmsg.Decode(in.datagram)
	isReply := coapmsg.IsReply(m.Type)
	isRequest := err == nil && !isReply && coapmsg.IsRequest(m.Code)
	if isRequest && m.Options.HasOption(oscore.Option) {
		s.dispatchOSCORE(ctx, in, m)
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if isReply && len(datagram) == headerSize {
		for _, listener := range s.listeners[from.remote] {
			listener.link.deliver(in)
		}
	}
	p, found := s.peers.Get(peerName{address: from.remote})
	if !found && isReply {
		return
	}
	if !found {
		p = s.newPeer(ctx, from)
		p.attach(p.link)
		replace(s.peers, s.config.MaxPlainPeers, p)
		s.workers.Go(p.serve)
	}
	p.link.deliver(in)
}

// replace puts p into table, and ends the peer that had the same address.
// If there is none and the table is full, it evicts the least recently active peer.
func replace(table *peerTable, capacity int, p *peer) {
	old, found := table.Peek(p.name)
	if found {
		// The address belongs to p now, which must not receive the old peer's close_notify.
		_ = old.link.Close()
	} else if table.Len() >= capacity {
		_, old, found = table.Oldest()
	}
	if found {
		table.Delete(old.name)
		old.end()
	}
	table.Put(p.name, p)
}

// touch marks p as the most recently active peer.
func (s *socket) touch(p *peer) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if p.security != nil {
		s.protected.Get(p.security)
	} else {
		s.peers.Get(p.name)
	}
}

// forget removes p from every table in which no other peer has replaced it.
func (s *socket) forget(p *peer) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, table := range []*peerTable{s.peers, s.handshakes} {
		if current, _ := table.Peek(p.name); current == p {
			table.Delete(p.name)
		}
	}
	if current, _ := s.protected.Peek(p.security); current == p {
		s.protected.Delete(p.security)
	}
	if s.byConnectionID[p.connectionID] == p {
		delete(s.byConnectionID, p.connectionID)
	}
	s.stopHearing(p)
}

func (s *socket) allPeers() (peers []*peer) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, p := range s.peers.All() {
		peers = append(peers, p)
	}
	for _, p := range s.protected.All() {
		peers = append(peers, p)
	}
	return peers
}

// runMaintenance does the periodic work until ctx ends: it ends the observations and peers that are over,
// drives go-coap's retransmissions and timeouts, and deletes the OSCORE contexts that have no valid token.
func (s *socket) runMaintenance(ctx context.Context) {
	ticker := time.NewTicker(maintenanceInterval)
	defer ticker.Stop()
	lastPurge := s.config.Now()
	for {
		select {
		case <-ctx.Done():
			return
		case tick := <-ticker.C:
			for _, p := range s.allPeers() {
				p.gate.review()
				p.coap.CheckExpirations(tick)
				p.endIfOver(s.config.Now())
			}
			if now := s.config.Now(); !s.secure && now.Sub(lastPurge).Abs() > purgeInterval {
				lastPurge = now
				s.contexts.discardUnless(s.config.Verifier.Holds)
			}
		}
	}
}
