package coap

import (
	"context"
	"net"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/pool"
	"github.com/plgd-dev/go-coap/v3/mux"
	"github.com/plgd-dev/go-coap/v3/net/blockwise"
	coapconfig "github.com/plgd-dev/go-coap/v3/options/config"
	udp "github.com/plgd-dev/go-coap/v3/udp/client"

	"github.com/edgeauth/edgeauth/internal/coapconn"
	"github.com/edgeauth/edgeauth/internal/secret"
)

// expiryGrace gives a client time to receive a 4.01 and renew its token,
// before its session ends as RFC 9202 §5 demands.
const expiryGrace = 30 * time.Second

// A peer is one remote endpoint: a DTLS session, an OSCORE context that is in use, or a sender of plain CoAP.
type peer struct {
	socket *socket
	link   *link
	gate   *gate
	// end asks the peer's goroutine to close it, and does not wait.
	end  context.CancelFunc
	ctx  context.Context
	coap *udp.Conn
	role role
	// security is set for an OSCORE context.
	security *securityContext

	// helloRandom distinguishes a retransmitted ClientHello from one that starts a new handshake.
	helloRandom [32]byte
	offersPSK   bool
	// connectionID is set by the handshake if the client supports Connection IDs.
	connectionID string
	// The socket's lock guards these three.
	name           peerName
	heardAt        netip.AddrPort
	handshakeBytes int

	downloads downloads
	lastHeard atomic.Int64
	observing atomic.Bool
	// tokenlessSince is when the peer was first found without a valid token. Only runMaintenance uses it.
	tokenlessSince time.Time
}

type peerKey struct{}

// peerOf returns the peer that sent a request. For another server's connection, it returns a peer with no role.
func peerOf(w mux.ResponseWriter) *peer {
	if p, ok := w.Conn().Context().Value(peerKey{}).(*peer); ok {
		return p
	}
	return new(peer)
}

func (s *socket) newPeer(ctx context.Context, from sender) *peer {
	p := &peer{socket: s, link: newLink(s, from), name: peerName{address: from.remote}}
	p.ctx, p.end = context.WithCancel(context.WithValue(ctx, peerKey{}, p))
	p.lastHeard.Store(s.config.Now().UnixNano())
	return p
}

// attach builds the peer's CoAP layer on conn.
func (p *peer) attach(conn net.Conn) {
	s := p.socket
	p.gate = &gate{
		Conn:         conn,
		peer:         p,
		address:      addressCheck{key: secret.Bytes(16)},
		observations: map[string]*observation{},
	}
	if s.secure { // the handshake has verified the address
		p.gate.address.verified = p.link.first
	}
	config := udp.DefaultConfig
	config.Handler = mux.ToHandler[*udp.Conn](p.downloads.count(s.handler))
	config.ProcessReceivedMessage = p.process
	config.MessagePool = s.messages
	config.ReceivedMessageQueueSize = 4
	// The error is not logged: go-coap's errors quote whole messages, which may hold access tokens.
	config.Errors = func(error) { s.config.Logger.Debug("CoAP exchange failed", "remote", p.link.first.remote) }
	withBlocks := udp.WithBlockWise(func(coap *udp.Conn) *blockwise.BlockWise[*udp.Conn] {
		p.downloads.blocks = s.newBlockWise(coap, config.Errors)
		return p.downloads.blocks
	})
	withoutCache := udp.WithResponseMessageCache(noCache{})
	p.coap = coapconn.Attach(p.ctx, p.gate, usualMessageBytes, &config, withoutCache, withBlocks)
}

// newBlockWise returns go-coap's block-wise layer for one connection, with limits on what the peer can upload.
func (s *Server) newBlockWise(coap *udp.Conn, onError func(error)) *blockwise.BlockWise[*udp.Conn] {
	// A closure and not a method value, because coap is still being built.
	observation := func(token message.Token) (*pool.Message, bool) { return coap.GetObservationRequest(token) }
	blocks := blockwise.New(coap, blockTimeout, onError, observation)
	blocks.SetMaxReceiveBodySize(int64(s.config.MaxBodyBytes))
	blocks.SetReceivingMessagesCacheMaxEntries(4)
	blocks.SetRollingExpiration(true)
	return blocks
}

// serve runs the peer's CoAP layer until the peer ends.
func (p *peer) serve() {
	defer p.close()
	closed := make(chan struct{})
	context.AfterFunc(p.ctx, func() {
		defer close(closed)
		_ = p.coap.Close()
	})
	_ = p.coap.Run() // it always ends with the error of a closed connection
	// Run may return before close_notify is sent, which needs the link.
	p.end()
	<-closed
}

func (p *peer) close() {
	p.socket.forget(p)
	p.end()
	_ = p.link.Close()
}

// keepToken protects the peer's token from eviction by other uploads.
func (p *peer) keepToken() {
	if p.role.holder != nil {
		p.socket.config.Verifier.MarkInUse(p.role.holder)
	}
}

// heard records that the peer is active.
func (p *peer) heard() {
	p.lastHeard.Store(p.socket.config.Now().UnixNano())
	p.socket.touch(p)
}

// process passes one message to go-coap's block-wise layer and the handler.
// A request that has registered an observation gets the observation's context.
func (p *peer) process(request *pool.Message, coap *udp.Conn, next coapconfig.HandlerFunc[*udp.Conn]) {
	defer func() {
		if cause := recover(); cause != nil {
			p.socket.config.Logger.Error("CoAP peer ended by a panic", "remote", p.link.first.remote, "cause", cause)
			p.end()
		}
	}()
	p.downloads.makeRoom(request)
	observed := p.gate.observation(request.Token())
	if observed != nil && observed.registration.innerID == request.MessageID() {
		request.SetContext(observed.ctx)
	}
	coap.ProcessReceivedMessageWithHandler(request, next)
}

// silence returns how long the peer has been inactive.
func (p *peer) silence(now time.Time) time.Duration { return now.Sub(time.Unix(0, p.lastHeard.Load())) }

// idleLimit returns how long the peer may be inactive. The peer of an OSCORE context is needed only for
// retransmissions and observations, since the context itself outlives it.
func (p *peer) idleLimit() time.Duration {
	isOSCOREObserver := p.security != nil && p.observing.Load()
	if p.socket.secure || isOSCOREObserver {
		return p.socket.config.SessionIdle
	}
	return udp.ExchangeLifetime
}

// endIfOver ends a peer that is idle, has lost its OSCORE context, or has had no valid token for expiryGrace.
func (p *peer) endIfOver(now time.Time) {
	s := p.socket
	isIdle := p.silence(now) > p.idleLimit()
	hasLostContext := p.security != nil && s.contexts.find(p.security.name) != p.security
	if isIdle || hasLostContext {
		p.end()
		return
	}
	if p.role.holder == nil || s.config.Verifier.Holds(p.role.holder) {
		p.tokenlessSince = time.Time{}
		return
	}
	if p.tokenlessSince.IsZero() {
		p.tokenlessSince = now
	}
	if now.Sub(p.tokenlessSince) >= expiryGrace {
		s.contexts.discard(p.security)
		p.end()
	}
}
