package coap

import (
	"context"
	"net"
	"sync/atomic"
	"time"

	dtlsserver "github.com/plgd-dev/go-coap/v3/dtls/server"
	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/pool"
	"github.com/plgd-dev/go-coap/v3/mux"
	coapnet "github.com/plgd-dev/go-coap/v3/net"
	"github.com/plgd-dev/go-coap/v3/net/blockwise"
	"github.com/plgd-dev/go-coap/v3/net/responsewriter"
	coapconfig "github.com/plgd-dev/go-coap/v3/options/config"
	udp "github.com/plgd-dev/go-coap/v3/udp/client"

	"github.com/edgeauth/edgeauth/core"
)

const (
	// expiryGrace leaves a client the time to hear 4.01 and renew its token,
	// before its session ends as RFC 9202 §5 demands.
	expiryGrace = 30 * time.Second
	// blockTimeout covers a block's retransmissions on a lossy link (RFC 7252 §4.8.2).
	blockTimeout = 45 * time.Second
)

// A peer is one remote endpoint: a DTLS session, or a sender of plain CoAP.
type peer struct {
	socket *socket
	link   *link
	// end asks the peer's goroutine to close it, and does not wait.
	end  context.CancelFunc
	ctx  context.Context
	coap *udp.Conn
	role role
	// helloRandom tells a retransmitted ClientHello from that of a new handshake.
	helloRandom [32]byte
	// handshakeBytes belongs to the socket's reader.
	handshakeBytes int

	responses responseCache
	downloads downloads
	lastHeard atomic.Int64
	// observing is set once a protected resource may push notifications to the peer.
	observing atomic.Bool
	// tokenlessSince belongs to the socket's sweep.
	tokenlessSince time.Time
}

// A role is what a handshake established. At most one field is set, which is
// why a client's PSK opens no resource and a token's key gets no token.
type role struct {
	client *core.PSKCredential
	holder *core.DTLSProof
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
	p := &peer{socket: s, link: newLink(s.conn, from)}
	p.ctx, p.end = context.WithCancel(context.WithValue(ctx, peerKey{}, p))
	p.lastHeard.Store(s.config.Now().UnixNano())
	return p
}

// attach builds the peer's CoAP layer on conn.
func (p *peer) attach(conn net.Conn) {
	s := p.socket
	config := udp.DefaultConfig
	config.Handler = mux.ToHandler[*udp.Conn](p.downloads.count(s.handler))
	config.ProcessReceivedMessage = p.process
	config.MessagePool = s.messages
	config.ReceivedMessageQueueSize = 4
	// go-coap's errors quote whole messages, and so tokens.
	config.Errors = func(error) { s.config.Logger.Debug("CoAP exchange failed", "remote", p.link.remote) }
	// go-coap's DTLS session needs no more than a net.Conn that keeps datagrams apart.
	session := dtlsserver.NewSession(p.ctx, coapnet.NewConn(conn), config.MaxMessageSize, maxDatagram, true)
	p.coap = udp.NewConnWithOpts(session, &config, udp.WithResponseMessageCache(&p.responses), udp.WithRequestMonitor(p.notice),
		udp.WithBlockWise(func(coap *udp.Conn) *blockwise.BlockWise[*udp.Conn] {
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

// notice sees every message, pings too. It drops a request that poses as an ACK or an RST (RFC 7252 §4.2).
func (p *peer) notice(_ *udp.Conn, m *pool.Message) (drop bool, _ error) {
	p.lastHeard.Store(p.socket.config.Now().UnixNano())
	p.socket.touch(p)
	return isRequest(m.Code()) && m.Type() != message.Confirmable && m.Type() != message.NonConfirmable, nil
}

func (p *peer) process(request *pool.Message, coap *udp.Conn, next coapconfig.HandlerFunc[*udp.Conn]) {
	defer func() {
		if cause := recover(); cause != nil {
			p.socket.config.Logger.Error("CoAP peer ended by a panic", "remote", p.link.remote, "cause", cause)
			p.end()
		}
	}()
	p.downloads.makeRoom(request)
	coap.ProcessReceivedMessageWithHandler(request, func(w *responsewriter.ResponseWriter[*udp.Conn], r *pool.Message) {
		wantsNON := r.Type() == message.NonConfirmable
		p.responses.expect(r, p.socket.config.Now())
		next(w, r)
		// go-coap would answer a NON with a CON (RFC 7252 §5.2.3).
		if wantsNON && w.Message().Type() == message.Confirmable {
			w.Message().SetType(message.NonConfirmable)
		}
	})
}

func (p *peer) silence(now time.Time) time.Duration { return now.Sub(time.Unix(0, p.lastHeard.Load())) }

func (p *peer) isOver(now time.Time) bool {
	config := &p.socket.config
	switch {
	case !p.socket.secure:
		return p.silence(now) > udp.ExchangeLifetime
	case p.silence(now) > config.SessionIdle:
		return true
	case p.role.holder == nil || config.Verifier.Holds(p.role.holder.Key):
		p.tokenlessSince = time.Time{}
		return false
	case p.tokenlessSince.IsZero():
		p.tokenlessSince = now
	}
	// Notifications pass no middleware, so an observer gets no grace.
	return p.observing.Load() || now.Sub(p.tokenlessSince) >= expiryGrace
}
