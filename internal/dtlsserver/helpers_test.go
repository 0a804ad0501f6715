package dtlsserver

import (
	"context"
	"crypto"
	"errors"
	"log/slog"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pion/dtls/v3"
	dtlsnet "github.com/pion/dtls/v3/pkg/net"

	"github.com/edgeauth/edgeauth/internal/coapconn"
	"github.com/edgeauth/edgeauth/internal/handoff"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/udpsock"
)

const patience = 10 * time.Second

var psk = []byte("sixteen byte key")

// An echoServer sends each record back.
type echoServer struct {
	*Server
	t       *testing.T
	address string
	clock   *kit.Clock
	// handshakes counts those that have got a slot.
	handshakes atomic.Int32
	started    chan *echoPeer
	// onStart, if set, is called in Start.
	onStart atomic.Pointer[func()]
}

func startEcho(t *testing.T, maxHandshakes, maxActive int) *echoServer {
	conn := kit.Must(net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)}))
	socket := udpsock.New(conn)
	s := &echoServer{t: t, address: conn.LocalAddr().String(), clock: kit.NewClock(), started: make(chan *echoPeer, 64)}
	s.Server = kit.Must(New(Config{
		Socket: socket,
		NewPeer: func(from udpsock.Address) Peer {
			s.handshakes.Add(1)
			return &echoPeer{server: s, from: from, ended: make(chan struct{}, 4)}
		},
		MaxHandshakes: maxHandshakes,
		MaxActive:     maxActive,
		Logger:        slog.New(slog.DiscardHandler),
		Now:           s.clock.Now,
	}))
	go func() {
		for {
			datagram, from, err := socket.Read()
			if err != nil {
				return
			}
			s.Receive(datagram, from)
		}
	}()
	t.Cleanup(func() {
		s.Stop()
		kit.Check(conn.Close())
	})
	return s
}

type echoPeer struct {
	server  *echoServer
	from    udpsock.Address
	session *Session
	ended   chan struct{}

	mu       sync.Mutex
	received []string
}

func (p *echoPeer) AcceptIdentity(context.Context, []byte) ([]byte, error) { return psk, nil }
func (p *echoPeer) AcceptPublicKey(crypto.PublicKey) error                 { return errors.New("PSK only") }
func (p *echoPeer) IsSameAs(Peer) bool                                     { return true }
func (p *echoPeer) End()                                                   { p.ended <- struct{}{} }

func (p *echoPeer) Start(session *Session) bool {
	if hook := p.server.onStart.Load(); hook != nil {
		(*hook)()
	}
	p.session = session
	p.server.started <- p
	return true
}

func (p *echoPeer) Receive(content []byte, from udpsock.Address) handoff.Task {
	p.mu.Lock()
	p.received = append(p.received, string(content))
	p.mu.Unlock()
	p.session.Send(content, from)
	return nil
}

func (p *echoPeer) wantReceived(want ...string) {
	p.server.t.Helper()
	p.mu.Lock()
	defer p.mu.Unlock()
	if !slices.Equal(p.received, want) {
		p.server.t.Fatalf("the server has received %q, want %q", p.received, want)
	}
}

func (p *echoPeer) park() {
	p.server.t.Helper()
	kit.Eventually(p.server.t, "parking", func() bool {
		p.server.ParkIdle()
		p.session.mu.Lock()
		defer p.session.mu.Unlock()
		return p.session.parked != nil
	})
}

// A tappedConn records the datagrams of a client, and drops those that its filters name.
type tappedConn struct {
	net.Conn
	dropsSent, dropsReceived func(datagram []byte) bool

	mu             sync.Mutex
	sent, received [][]byte
}

func (s *echoServer) socket() *tappedConn {
	socket := kit.Must(net.Dial("udp", s.address))
	s.t.Cleanup(func() { _ = socket.Close() })
	return &tappedConn{Conn: socket}
}

func (c *tappedConn) Write(datagram []byte) (int, error) {
	c.mu.Lock()
	c.sent = append(c.sent, slices.Clone(datagram))
	c.mu.Unlock()
	if c.dropsSent != nil && c.dropsSent(datagram) {
		return len(datagram), nil
	}
	return c.Conn.Write(datagram)
}

func (c *tappedConn) Read(buffer []byte) (int, error) {
	for {
		n, err := c.Conn.Read(buffer)
		if err != nil {
			return 0, err
		}
		c.mu.Lock()
		c.received = append(c.received, slices.Clone(buffer[:n]))
		c.mu.Unlock()
		if c.dropsReceived == nil || !c.dropsReceived(buffer[:n]) {
			return n, nil
		}
	}
}

func (c *tappedConn) log() (sent, received [][]byte) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Clone(c.sent), slices.Clone(c.received)
}

// A client is pion's.
type client struct {
	*dtls.Conn
	t *testing.T
}

func (s *echoServer) newClient(socket net.Conn, options ...dtls.ClientOption) client {
	options = append(options, coapconn.Quiet(), dtls.WithFlightInterval(20*time.Millisecond))
	options = append(options, coapconn.PSK([]byte("device"), psk)...)
	conn := kit.Must(dtls.ClientWithOptions(dtlsnet.PacketConnFromConn(socket), socket.RemoteAddr(), options...))
	s.t.Cleanup(func() { _ = conn.Close() })
	return client{conn, s.t}
}

func (c client) shakeHands() error {
	ctx, cancel := context.WithTimeout(c.t.Context(), patience)
	defer cancel()
	return c.HandshakeContext(ctx)
}

func (s *echoServer) connect(socket net.Conn, options ...dtls.ClientOption) (client, *echoPeer) {
	s.t.Helper()
	c := s.newClient(socket, options...)
	if err := c.shakeHands(); err != nil {
		s.t.Fatal(err)
	}
	return c, <-s.started
}

func (c client) read() (string, error) {
	kit.Check(c.SetReadDeadline(time.Now().Add(patience)))
	buffer := make([]byte, 256)
	n, err := c.Read(buffer)
	return string(buffer[:n]), err
}

func (c client) wantEcho(text string) {
	c.t.Helper()
	kit.Must(c.Write([]byte(text)))
	if got, err := c.read(); got != text {
		c.t.Errorf("got %q, %v, want %q", got, err, text)
	}
}

func withConnectionID() dtls.ClientOption {
	return dtls.WithConnectionIDGenerator(dtls.OnlySendCIDGenerator())
}
