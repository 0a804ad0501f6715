package coap

import (
	"net"
	"net/netip"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/pion/transport/v5/deadline"
)

// maxDatagram is the most that pion reads at once. Larger bodies go block-wise.
const maxDatagram = 8192

// A link is one peer's share of a socket. It is a net.Conn for go-coap and a
// net.PacketConn for pion.
type link struct {
	socket       *net.UDPConn
	remote       netip.AddrPort
	control      []byte
	inbox        chan []byte
	readDeadline *deadline.Deadline
	closed       chan struct{}
	closeOnce    sync.Once
}

func newLink(socket *net.UDPConn, from sender) *link {
	return &link{
		socket: socket, remote: from.remote, control: from.replyControl(),
		inbox: make(chan []byte, 16), readDeadline: deadline.New(), closed: make(chan struct{}),
	}
}

// deliver drops the datagram if the peer is behind, so that no peer holds up the socket.
func (l *link) deliver(datagram []byte) {
	select {
	case l.inbox <- slices.Clone(datagram):
	default:
	}
}

func (l *link) Read(buffer []byte) (int, error) {
	select {
	case datagram := <-l.inbox:
		return copy(buffer, datagram), nil
	case <-l.readDeadline.Done():
		return 0, os.ErrDeadlineExceeded
	case <-l.closed:
		return 0, net.ErrClosed
	}
}

func (l *link) Write(datagram []byte) (int, error) {
	select {
	case <-l.closed:
		return 0, net.ErrClosed
	default:
		n, _, err := l.socket.WriteMsgUDPAddrPort(datagram, l.control, l.remote)
		return n, err
	}
}

func (l *link) ReadFrom(buffer []byte) (int, net.Addr, error) {
	n, err := l.Read(buffer)
	return n, l.RemoteAddr(), err
}

func (l *link) WriteTo(datagram []byte, _ net.Addr) (int, error) { return l.Write(datagram) }

func (l *link) Close() error {
	l.closeOnce.Do(func() { close(l.closed) })
	return nil
}

func (l *link) LocalAddr() net.Addr  { return l.socket.LocalAddr() }
func (l *link) RemoteAddr() net.Addr { return net.UDPAddrFromAddrPort(l.remote) }

func (l *link) SetDeadline(t time.Time) error { return l.SetReadDeadline(t) }

func (l *link) SetReadDeadline(t time.Time) error {
	l.readDeadline.Set(t)
	return nil
}

// SetWriteDeadline has nothing to do: sending a datagram does not wait for the peer.
func (l *link) SetWriteDeadline(time.Time) error { return nil }
