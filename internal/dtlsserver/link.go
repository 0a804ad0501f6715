package dtlsserver

import (
	"io"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/edgeauth/edgeauth/internal/udpsock"
)

// queueLength is how many datagrams may wait for one pion connection. More are dropped, so that no client can block
// the socket.
const queueLength = 32

// A link is the net.PacketConn of one pion connection, over the shared UDP socket. It receives from one address only,
// so the sender of every decrypted record is known.
type link struct {
	socket *udpsock.Socket
	from   udpsock.Address
	remote *net.UDPAddr
	inbox  chan []byte
	// isDrained is set once pion has read all that was queued before stop.
	isDrained atomic.Bool
	// unusedBytes have arrived since the last record with application data.
	unusedBytes atomic.Int32

	mu                  sync.Mutex
	to                  udpsock.Address
	isStopped, isClosed bool
}

func newLink(socket *udpsock.Socket, from udpsock.Address) *link {
	return &link{
		socket: socket,
		from:   from,
		remote: net.UDPAddrFromAddrPort(from.Remote),
		inbox:  make(chan []byte, queueLength),
		to:     from,
	}
}

// push queues a datagram, or drops it if the queue is full. It returns false if the link has been stopped.
func (l *link) push(datagram []byte) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.isStopped {
		return false
	}
	select {
	case l.inbox <- datagram:
	default:
	}
	return true
}

// stop ends the input. pion still reads what has been queued, and can still write.
func (l *link) stop() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.isStopped {
		l.isStopped = true
		close(l.inbox)
	}
}

// sendTo sets where pion's datagrams go from now on.
func (l *link) sendTo(to udpsock.Address) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.to = to
}

func (l *link) ReadFrom(buffer []byte) (int, net.Addr, error) {
	datagram, isOpen := <-l.inbox
	if !isOpen {
		l.isDrained.Store(true)
		return 0, nil, io.EOF
	}
	return copy(buffer, datagram), l.remote, nil
}

func (l *link) WriteTo(datagram []byte, _ net.Addr) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.isClosed {
		return 0, net.ErrClosed
	}
	l.socket.Send(datagram, l.to)
	return len(datagram), nil
}

// Close ends the input and the output. When it returns, nothing more from this pion connection reaches the network.
func (l *link) Close() error {
	l.stop()
	l.mu.Lock()
	defer l.mu.Unlock()
	l.isClosed = true
	return nil
}

func (l *link) LocalAddr() net.Addr { return l.socket.LocalAddr() }

func (l *link) SetDeadline(t time.Time) error { return l.SetReadDeadline(t) }

// SetReadDeadline stops the link. pion sets a deadline only to end its read loop for good.
func (l *link) SetReadDeadline(t time.Time) error {
	if !t.IsZero() {
		l.stop()
	}
	return nil
}

// SetWriteDeadline has nothing to do: sending a datagram does not wait for the peer.
func (l *link) SetWriteDeadline(time.Time) error { return nil }
