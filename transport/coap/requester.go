package coap

import (
	"errors"
	"net"
	"time"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/pool"
	"github.com/plgd-dev/go-coap/v3/net/blockwise"
	"github.com/plgd-dev/go-coap/v3/net/responsewriter"
	udp "github.com/plgd-dev/go-coap/v3/udp/client"

	"github.com/edgeauth/edgeauth/internal/coapconn"
)

// A requester lets handlers send requests of their own to a peer. It is the net.Conn below a go-coap client, and gets
// the responses that the peer sends. That client has goroutines, so a peer gets one only when a handler needs it.
type requester struct {
	peer  *peer
	first net.Addr
	coap  *udp.Conn
	inbox chan []byte
}

// client returns the go-coap client for requests to the peer. It ends with the peer.
func (p *peer) client() *udp.Conn {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.requester != nil {
		return p.requester.coap
	}
	r := &requester{peer: p, first: net.UDPAddrFromAddrPort(p.address.Remote), inbox: make(chan []byte, 16)}
	config := udp.DefaultConfig
	config.MessagePool = p.socket.messages
	config.Handler = func(*responsewriter.ResponseWriter[*udp.Conn], *pool.Message) {}
	config.Errors = func(error) {} // go-coap's errors quote whole messages, which may hold access tokens
	r.coap = coapconn.Attach(p.context(), r, coapconn.MaxDatagram, &config, udp.WithBlockWise(p.socket.newBlockWise))
	p.requester = r
	go func() { _ = r.coap.Run() }() // it always ends with the error of a closed connection
	go everySecond(p.context(), func() { r.coap.CheckExpirations(time.Now()) })
	return r.coap
}

// newBlockWise returns go-coap's block-wise layer for one client, with limits on what the peer can send.
func (s *Server) newBlockWise(coap *udp.Conn) *blockwise.BlockWise[*udp.Conn] {
	// A closure and not a method value, because coap is still being built.
	observation := func(token message.Token) (*pool.Message, bool) { return coap.GetObservationRequest(token) }
	blocks := blockwise.New(coap, blockTimeout, func(error) {}, observation)
	blocks.SetMaxReceiveBodySize(int64(s.config.MaxBodyBytes))
	blocks.SetReceivingMessagesCacheMaxEntries(4)
	blocks.SetRollingExpiration(true)
	return blocks
}

// deliver queues a datagram for go-coap, or drops it if the queue is full.
func (r *requester) deliver(datagram []byte) {
	select {
	case r.inbox <- datagram:
	default:
	}
}

func (r *requester) Read(buffer []byte) (int, error) {
	select {
	case datagram := <-r.inbox:
		return copy(buffer, datagram), nil
	case <-r.peer.context().Done():
		return 0, net.ErrClosed
	}
}

func (r *requester) Write(datagram []byte) (int, error) {
	p := r.peer
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.security != nil || !p.address.isVerified {
		return 0, errors.New("a request can only go to a verified address, and not over OSCORE")
	}
	p.send(datagram, p.address)
	return len(datagram), nil
}

// Close ends the peer.
func (r *requester) Close() error {
	r.peer.end()
	return nil
}

func (r *requester) LocalAddr() net.Addr { return r.peer.socket.udp.LocalAddr() }

// RemoteAddr stays the same if the peer moves, because go-coap keys block-wise transfers by it.
func (r *requester) RemoteAddr() net.Addr { return r.first }

// go-coap sets no deadlines.

func (r *requester) SetDeadline(time.Time) error      { return nil }
func (r *requester) SetReadDeadline(time.Time) error  { return nil }
func (r *requester) SetWriteDeadline(time.Time) error { return nil }
