package coap

import (
	"context"
	"errors"
	"maps"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/plgd-dev/go-coap/v3/mux"

	"github.com/edgeauth/edgeauth/internal/lru"
)

const (
	sweepInterval = time.Second
	// evictableAfter keeps newcomers to a full socket from pushing out sessions that are in use.
	evictableAfter = time.Minute
)

// A socket deals datagrams out to a bounded number of peers.
type socket struct {
	*Server
	conn    *net.UDPConn
	handler mux.Handler
	secure  bool
	workers sync.WaitGroup

	mu sync.Mutex
	// peers speak CoAP. On a secure socket they have completed a handshake.
	peers      *lru.Map[netip.AddrPort, *peer]
	handshakes *lru.Map[netip.AddrPort, *peer]
}

func newSocket(server *Server, conn *net.UDPConn, handler mux.Handler, secure bool) *socket {
	return &socket{
		Server: server, conn: conn, handler: handler, secure: secure,
		peers:      lru.New[netip.AddrPort, *peer](max(server.config.MaxSessions, server.config.MaxPlainPeers)),
		handshakes: lru.New[netip.AddrPort, *peer](server.config.MaxHandshakes),
	}
}

func (s *socket) run() error {
	ctx, cancel := context.WithCancel(s.ctx)
	// The socket outlives its reader, so that sessions can say goodbye.
	context.AfterFunc(ctx, func() { _ = s.conn.SetReadDeadline(time.Unix(1, 0)) })
	s.workers.Go(func() { s.sweepUntil(ctx) })
	err := s.read(ctx)
	cancel()
	s.workers.Wait()
	return errors.Join(err, s.conn.Close())
}

func (s *socket) read(ctx context.Context) error {
	buffer, arrival := make([]byte, 1<<16), watchDestinations(s.conn)
	for {
		n, arrived, _, remote, err := s.conn.ReadMsgUDPAddrPort(buffer, arrival)
		switch {
		case ctx.Err() != nil:
			return nil //nolint:nilerr // the read was ended on purpose
		case errors.Is(err, net.ErrClosed):
			return err
		case err != nil: // some systems report here that an earlier datagram was not delivered
			s.config.Logger.Debug("CoAP socket", "error", err)
		case s.secure:
			s.dealRecords(ctx, sender{remote, arrival[:arrived]}, buffer[:n])
		default:
			s.dealPlain(ctx, sender{remote, arrival[:arrived]}, buffer[:n])
		}
	}
}

func (s *socket) dealPlain(ctx context.Context, from sender, datagram []byte) {
	const headerSize, version = 4, 1
	if len(datagram) < headerSize || datagram[0]>>6 != version {
		return // RFC 7252 §3
	}
	if len(datagram) > maxDatagram {
		if answer := tooLarge(datagram); answer != nil {
			_, _ = newLink(s.conn, from).Write(answer)
		}
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	p, found := s.peers.Get(from.remote)
	if !found {
		p = s.newPeer(ctx, from)
		p.attach(p.link)
		replace(s.peers, s.config.MaxPlainPeers, p)
		s.workers.Go(p.serve)
	}
	p.link.deliver(datagram)
}

// replace puts p into table, and ends the peer that had its address or else, if
// the table is full, the least recently heard one.
func replace(table *lru.Map[netip.AddrPort, *peer], capacity int, p *peer) {
	old, found := table.Peek(p.link.remote)
	if found {
		// The address is the newcomer's now, and must get no goodbye meant for its predecessor.
		_ = old.link.Close()
	} else if table.Len() >= capacity {
		_, old, found = table.Oldest()
	}
	if found {
		table.Delete(old.link.remote)
		old.end()
	}
	table.Put(p.link.remote, p)
}

// promote makes a session of a completed handshake, if there is room.
func (s *socket) promote(p *peer) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if current, _ := s.handshakes.Peek(p.link.remote); current != p {
		return false
	}
	s.handshakes.Delete(p.link.remote)
	if _, reconnects := s.peers.Peek(p.link.remote); !reconnects && s.peers.Len() >= s.config.MaxSessions {
		if _, oldest, _ := s.peers.Oldest(); oldest.silence(s.config.Now()) < evictableAfter {
			return false
		}
	}
	replace(s.peers, s.config.MaxSessions, p)
	return true
}

// touch marks p as the most recently heard.
func (s *socket) touch(p *peer) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.peers.Get(p.link.remote)
}

func (s *socket) forget(p *peer) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, table := range []*lru.Map[netip.AddrPort, *peer]{s.peers, s.handshakes} {
		if current, _ := table.Peek(p.link.remote); current == p {
			table.Delete(p.link.remote)
		}
	}
}

func (s *socket) sweepUntil(ctx context.Context) {
	ticker := time.NewTicker(sweepInterval)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case tick := <-ticker.C:
			s.mu.Lock()
			peers := slices.Collect(maps.Values(maps.Collect(s.peers.All())))
			s.mu.Unlock()
			for _, p := range peers {
				p.coap.CheckExpirations(tick)
				if p.isOver(s.config.Now()) {
					p.end()
				}
			}
		}
	}
}
