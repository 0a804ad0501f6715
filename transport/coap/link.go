package coap

import (
	"errors"
	"net"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pion/transport/v5/deadline"
	"github.com/plgd-dev/go-coap/v3/message"

	"github.com/edgeauth/edgeauth/internal/coapconn"
	"github.com/edgeauth/edgeauth/internal/wire/oscore"
)

// An arrival is a datagram on its way to a peer.
type arrival struct {
	datagram []byte
	from     sender
	// request and binding are set if it is an OSCORE request that was decrypted successfully.
	request *message.Message
	binding *oscore.Exchange
}

// A link is one peer's virtual connection over the shared UDP socket. It implements net.PacketConn for pion's DTLS, and
// net.Conn for CoAP without DTLS.
type link struct {
	socket *socket
	// first is the peer's first address. With OSCORE or a Connection ID, the peer can later move to another.
	first sender
	// lastFlight is the ChangeCipherSpec and Finished of a DTLS handshake.
	lastFlight atomic.Pointer[[]byte]
	// inHand is the sender of the datagram that pion is processing, or nil.
	inHand       atomic.Pointer[sender]
	inbox        chan *arrival
	readDeadline *deadline.Deadline
	closed       chan struct{}
	closeOnce    sync.Once
}

func newLink(socket *socket, from sender) *link {
	return &link{
		socket:       socket,
		first:        from,
		inbox:        make(chan *arrival, 16),
		readDeadline: deadline.New(),
		closed:       make(chan struct{}),
	}
}

// deliver queues an arrival for the peer. It drops it if the queue is full, so that no peer can block the socket.
func (l *link) deliver(in arrival) {
	select {
	case l.inbox <- &in:
	default:
	}
}

func (l *link) receive() (arrival, error) {
	select {
	case in := <-l.inbox:
		return *in, nil
	case <-l.readDeadline.Done():
		return arrival{}, os.ErrDeadlineExceeded
	case <-l.closed:
		return arrival{}, net.ErrClosed
	}
}

// ReadFrom returns the next datagram and its sender. pion switches to that address once it has verified a record
// with a Connection ID from there (RFC 9146 §6).
func (l *link) ReadFrom(buffer []byte) (int, net.Addr, error) {
	l.inHand.Store(nil)
	in, err := l.receive()
	l.inHand.Store(&in.from)
	return copy(buffer, in.datagram), &in.from, err
}

func (l *link) WriteTo(datagram []byte, address net.Addr) (int, error) {
	to, ok := address.(*sender)
	if !ok {
		return 0, errors.New("the address is not one that this socket has heard")
	}
	select {
	case <-l.closed:
		return 0, net.ErrClosed
	default:
	}
	if l.socket.secure && len(datagram) > 0 && datagram[0] == coapconn.ChangeCipherSpecRecord {
		l.lastFlight.Store(new(slices.Clone(datagram)))
	}
	l.socket.sendTo(*to, datagram)
	return len(datagram), nil
}

func (l *link) Read(buffer []byte) (int, error) {
	n, _, err := l.ReadFrom(buffer)
	return n, err
}

func (l *link) Write(datagram []byte) (int, error) { return l.WriteTo(datagram, &l.first) }

func (l *link) Close() error {
	l.closeOnce.Do(func() { close(l.closed) })
	return nil
}

func (l *link) LocalAddr() net.Addr  { return l.socket.conn.LocalAddr() }
func (l *link) RemoteAddr() net.Addr { return net.UDPAddrFromAddrPort(l.first.remote) }

func (l *link) SetDeadline(t time.Time) error { return l.SetReadDeadline(t) }

func (l *link) SetReadDeadline(t time.Time) error {
	l.readDeadline.Set(t)
	return nil
}

// SetWriteDeadline has nothing to do: sending a datagram does not wait for the peer.
func (l *link) SetWriteDeadline(time.Time) error { return nil }
