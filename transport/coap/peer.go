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

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/coapconn"
	"github.com/edgeauth/edgeauth/internal/secret"
)

// expiryGrace leaves a client the time to hear 4.01 and renew its token,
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

	// helloRandom tells a retransmitted ClientHello from that of a new handshake.
	helloRandom [32]byte
	offersPSK   bool
	// connectionID is set by the handshake if the client takes one.
	connectionID string
	// These belong to the socket's lock.
	name           peerName
	heardAt        netip.AddrPort
	handshakeBytes int

	downloads downloads
	lastHeard atomic.Int64
	observing atomic.Bool
	// tokenlessSince belongs to the socket's sweep.
	tokenlessSince time.Time
}

// A role is what a handshake or a context established. At most one field is set,
// which is why a client's PSK opens no resource and a token's key gets no token.
type role struct {
	client *core.PSKCredential
	holder *core.Key
}

// proof returns nil for a role that holds no token's key.
func (r role) proof() core.Proof {
	switch {
	case r.holder == nil:
		return nil
	case r.holder.Algorithm() == core.MasterSecret:
		return &core.OSCOREProof{Key: r.holder}
	}
	return &core.DTLSProof{Key: r.holder}
}

func (r role) equal(other role) bool {
	return r.holder.Equal(other.holder) || r.client != nil && other.client != nil && r.client.ClientID == other.client.ClientID
}

type peerKey struct{}

// peerOf returns a peer with no role for a connection that is not this package's.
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
	p.gate = &gate{Conn: conn, peer: p, reach: reach{key: secret.Bytes(16)}, observations: map[string]*observation{}}
	if s.secure { // the handshake has gone there and back
		p.gate.reach.verified = p.link.first
	}
	config := udp.DefaultConfig
	config.Handler = mux.ToHandler[*udp.Conn](p.downloads.count(s.handler))
	config.ProcessReceivedMessage = p.process
	config.MessagePool = s.messages
	config.ReceivedMessageQueueSize = 4
	// go-coap's errors quote whole messages, and so tokens.
	config.Errors = func(error) { s.config.Logger.Debug("CoAP exchange failed", "remote", p.link.first.remote) }
	p.coap = coapconn.Attach(p.ctx, p.gate, usualMessageBytes, &config, udp.WithResponseMessageCache(noCache{}), udp.WithBlockWise(func(coap *udp.Conn) *blockwise.BlockWise[*udp.Conn] {
		// A closure, because coap is not whole yet.
		observation := func(token message.Token) (*pool.Message, bool) { return coap.GetObservationRequest(token) }
		blocks := blockwise.New(coap, blockTimeout, config.Errors, observation)
		blocks.SetMaxReceiveBodySize(int64(s.config.MaxBodyBytes))
		blocks.SetReceivingMessagesCacheMaxEntries(4)
		blocks.SetRollingExpiration(true)
		p.downloads.blocks = blocks
		return blocks
	}))
}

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

// keepToken puts the peer's token out of the reach of others' uploads.
func (p *peer) keepToken() {
	if p.role.holder != nil {
		p.socket.config.Verifier.MarkInUse(p.role.holder)
	}
}

func (p *peer) heard() {
	p.lastHeard.Store(p.socket.config.Now().UnixNano())
	p.socket.touch(p)
}

func (p *peer) process(request *pool.Message, coap *udp.Conn, next coapconfig.HandlerFunc[*udp.Conn]) {
	defer func() {
		if cause := recover(); cause != nil {
			p.socket.config.Logger.Error("CoAP peer ended by a panic", "remote", p.link.first.remote, "cause", cause)
			p.end()
		}
	}()
	p.downloads.makeRoom(request)
	if observed := p.gate.observation(request.Token()); observed != nil && observed.registration.innerID == request.MessageID() {
		request.SetContext(observed.ctx)
	}
	coap.ProcessReceivedMessageWithHandler(request, next)
}

func (p *peer) silence(now time.Time) time.Duration { return now.Sub(time.Unix(0, p.lastHeard.Load())) }

func (p *peer) isOver(now time.Time) bool {
	s := p.socket
	// An OSCORE context outlives its peer, which is only kept for retransmissions and observations.
	idle := udp.ExchangeLifetime
	if s.secure || p.security != nil && p.observing.Load() {
		idle = s.config.SessionIdle
	}
	switch {
	case p.silence(now) > idle, p.security != nil && s.contexts.find(p.security.name) != p.security:
		return true
	case p.role.holder == nil || s.config.Verifier.Holds(p.role.holder):
		p.tokenlessSince = time.Time{}
		return false
	case p.tokenlessSince.IsZero():
		p.tokenlessSince = now
	}
	if now.Sub(p.tokenlessSince) < expiryGrace {
		return false
	}
	s.contexts.discard(p.security)
	return true
}
