package coap

import (
	"context"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/plgd-dev/go-coap/v3/message/codes"
	"github.com/plgd-dev/go-coap/v3/mux"

	"github.com/edgeauth/edgeauth/internal/dtlsserver"
	"github.com/edgeauth/edgeauth/internal/udpsock"
)

// reportGrace is how long a running handler may outlast its peer. A device may send a report, and close its session.
const reportGrace = 10 * time.Second

// A peer is one remote endpoint: a DTLS session, an OSCORE context that is in use, or a sender of plain CoAP.
// It is only data, and has no goroutine.
type peer struct {
	socket *socket
	name   peerName
	role   role
	// session is set for a DTLS session, and security for an OSCORE context.
	session  *dtlsserver.Session
	security *securityContext
	// ctx ends with the peer. Handlers can add values to it.
	ctx    atomic.Pointer[context.Context]
	cancel context.CancelFunc

	lastHeard atomic.Int64
	// running and observing count the handlers and the observations. They change only under the lock.
	running, observing atomic.Int32
	// tokenlessSince is when the peer was first found without a valid token, and probedAt when its observations were
	// last repeated. Only the maintenance uses them.
	tokenlessSince, probedAt time.Time

	mu sync.Mutex
	// address is where the latest fresh message came from, and verified is the latest address that was verified.
	address, verified *address
	exchanges         exchanges
	observations      []*observation
	transmissions     []*transmission
	// requester is set once a handler has sent a request of its own to the peer.
	requester *requester
	hasEnded  bool
}

type peerKey struct{}

// peerOf returns the peer that sent a request. For another server's connection, it returns a peer with no role.
func peerOf(w mux.ResponseWriter) *peer {
	if p, ok := w.Conn().Context().Value(peerKey{}).(*peer); ok {
		return p
	}
	return new(peer)
}

func (s *socket) newPeer(name peerName, proven role, from udpsock.Address) *peer {
	p := &peer{socket: s, name: name, role: proven, address: &address{Address: from}}
	ctx, cancel := context.WithCancel(context.WithValue(context.Background(), peerKey{}, p))
	p.ctx.Store(&ctx)
	p.cancel = cancel
	p.lastHeard.Store(s.config.Now().UnixNano())
	return p
}

func (p *peer) context() context.Context { return *p.ctx.Load() }

func (p *peer) isAuthenticated() bool { return p.name.serial != 0 }

func (p *peer) table() *peerTable {
	if p.isAuthenticated() {
		return p.socket.authenticated
	}
	return p.socket.anonymous
}

func (p *peer) isBusy() bool { return p.running.Load() > 0 || p.observing.Load() > 0 }

// remote returns the peer's current address.
func (p *peer) remote() netip.AddrPort {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.address.Remote
}

// heard records a fresh message from the peer. The caller holds the lock.
func (p *peer) heard(from *address, now time.Time) {
	p.address = from
	p.lastHeard.Store(now.UnixNano())
	p.table().touch(p)
}

// silence returns how long the peer has been inactive.
func (p *peer) silence(now time.Time) time.Duration {
	return max(0, now.Sub(time.Unix(0, p.lastHeard.Load())))
}

// keepToken protects the peer's token from eviction by other uploads.
func (p *peer) keepToken() {
	if p.role.holder != nil {
		p.socket.config.Verifier.MarkInUse(p.role.holder)
	}
}

// end ends the peer's observations and its DTLS session, and tells the client of both. It may be called again.
func (p *peer) end() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.hasEnded {
		return
	}
	for _, observed := range slices.Clone(p.observations) {
		observed.endWith(codes.ServiceUnavailable)
	}
	p.hasEnded = true
	for _, t := range slices.Clone(p.transmissions) {
		t.finish(errPeerEnded)
	}
	p.table().remove(p)
	if p.running.Load() > 0 && p.socket.ctx.Err() == nil {
		time.AfterFunc(reportGrace, p.cancel)
	} else {
		p.cancel()
	}
	if p.session != nil {
		p.session.Close(p.address.Address)
	}
}
