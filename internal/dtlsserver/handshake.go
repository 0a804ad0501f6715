package dtlsserver

import (
	"context"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/pion/dtls/v3"
	"github.com/pion/dtls/v3/pkg/protocol"
	pionhandshake "github.com/pion/dtls/v3/pkg/protocol/handshake"

	"github.com/edgeauth/edgeauth/internal/coapconn"
	"github.com/edgeauth/edgeauth/internal/secret"
	"github.com/edgeauth/edgeauth/internal/udpsock"
	"github.com/edgeauth/edgeauth/internal/wire/dtlsrecord"
)

const (
	handshakeTimeout = 30 * time.Second
	// handshakeBudget limits the bytes that one handshake may send. It covers the largest identity, sent several
	// times. Without it, pion would buffer 2 MB of fragments for any unauthenticated client.
	handshakeBudget = 64 << 10
)

// illegalParameter is the fatal alert that RFC 9202 §3.3.2 demands, where pion would send internal_error.
const illegalParameter = "\x15\xfe\xfd\x00\x00\x00\x00\x00\x00\x00\x00\x00\x02\x02\x2f"

// A handshake belongs to a client that has returned its cookie. It is the net.PacketConn of a new pion connection, and
// hides from pion that the cookie was sent in its place. The comment in cookie.go says how.
type handshake struct {
	*link
	server *Server
	peer   Peer
	hello  dtlsrecord.Hello
	conn   *dtls.Conn
	cancel context.CancelFunc
	// connectionID is set if the client supports Connection IDs.
	connectionID string

	mu sync.Mutex
	// held are the datagrams of the ClientHello, until isCookieSet.
	held          [][]byte
	isCookieSet   bool
	bytesReceived int
	// nextIn and nextOut number the records in clear. Otherwise pion would see two records with one number, and the
	// client would take pion's first records for replays of ours (RFC 6347 §4.2.1).
	nextIn, nextOut uint64
	// lastFlight is pion's ChangeCipherSpec and Finished.
	lastFlight []byte
}

// startHandshake gives a ClientHello with a valid cookie a slot, or lets it wait for one.
func (s *Server) startHandshake(hello dtlsrecord.Hello, datagram []byte, from udpsock.Address) {
	s.mu.Lock()
	defer s.mu.Unlock()
	hello.Cookie = slices.Clone(hello.Cookie)
	candidate := candidate{hello: hello, datagram: slices.Clone(datagram), from: from, heard: s.config.Now()}
	if s.handshakes.hasRoomFor(from.Remote) {
		s.start(candidate)
		return
	}
	s.config.Logger.Debug("DTLS handshake delayed: all slots are in use", "remote", from.Remote)
	s.handshakes.wait(candidate)
}

// start runs a handshake in a free slot. The caller holds the lock.
func (s *Server) start(c candidate) {
	ctx, cancel := context.WithTimeout(s.ctx, handshakeTimeout)
	h := &handshake{
		link:    newLink(s.config.Socket, c.from),
		server:  s,
		peer:    s.config.NewPeer(c.from),
		hello:   c.hello,
		cancel:  cancel,
		nextOut: c.hello.RecordNumber,
	}
	if replaced := s.handshakes.add(h); replaced != nil {
		replaced.abort()
	}
	h.deliver(c.datagram)
	go h.run(ctx)
}

// freeSlot passes the slot of a handshake that has ended to a waiting client. The caller holds the lock.
func (s *Server) freeSlot(ended *handshake) {
	s.handshakes.remove(ended)
	if next, found := s.handshakes.next(s.config.Now()); found && s.ctx.Err() == nil {
		s.start(next)
	}
}

// abort ends the handshake without a word to the client.
func (h *handshake) abort() {
	_ = h.Close()
	h.cancel()
}

// run does the handshake, and then reads the session until that is parked or closed.
func (h *handshake) run(ctx context.Context) {
	err := h.shakeHands(ctx)
	h.cancel()
	if err != nil {
		h.server.config.Logger.Debug("DTLS handshake failed", "remote", h.from.Remote, "error", err)
		h.discard()
		return
	}
	session := newSession(h)
	replaced, isRegistered := h.server.register(h, session)
	if !isRegistered {
		h.discard()
		return
	}
	if replaced != nil {
		replaced.abandon() // the address belongs to the new session, which must not get the old one's close_notify
	}
	if !h.peer.Start(session) {
		session.Close(h.from)
	}
	// Only now, because Start may close a parked session to make room, which itself needs a slot.
	h.server.active.acquire()
	h.server.active.add(h.link)
	session.read(h.conn, h.link)
}

// discard frees what a handshake holds, if no session comes of it.
func (h *handshake) discard() {
	h.abort()
	if h.conn != nil {
		_ = h.conn.Close()
	}
	h.server.mu.Lock()
	defer h.server.mu.Unlock()
	h.server.freeSlot(h)
}

func (h *handshake) shakeHands(ctx context.Context) (err error) {
	connectionID := secret.Bytes(dtlsrecord.ConnectionIDBytes)
	generateID := func() []byte { // pion calls it only if the client supports Connection IDs
		h.connectionID = string(connectionID)
		return connectionID
	}
	options := append(h.credentials(ctx), coapconn.Quiet(), dtls.WithConnectionIDGenerator(generateID))
	h.conn, err = dtls.ServerWithOptions(h, h.remote, options...)
	if err != nil {
		return err
	}
	return h.conn.HandshakeContext(ctx)
}

// credentials returns the options for a handshake with either a PSK or public keys. It chooses PSK if the client
// offers a PSK suite, which a client does only if it has a PSK. pion would take the first common suite of either kind.
func (h *handshake) credentials(ctx context.Context) []dtls.ServerOption {
	certificate := h.server.config.Certificate
	if certificate != nil && !mayOfferPSK(h.hello) {
		return []dtls.ServerOption{
			dtls.WithCipherSuites(coapconn.KeySuites()...),
			dtls.WithCertificates(*certificate),
			dtls.WithClientAuth(dtls.RequireAnyClientCert),
			coapconn.CheckPeerKey(h.peer.AcceptPublicKey),
		}
	}
	findPSK := func(identity []byte) ([]byte, error) {
		psk, err := h.peer.AcceptIdentity(ctx, identity)
		if err != nil {
			_, _ = h.WriteTo([]byte(illegalParameter), nil)
			return nil, err
		}
		return psk, nil
	}
	return []dtls.ServerOption{dtls.WithCipherSuites(coapconn.PSKSuites()...), dtls.WithPSK(findPSK)}
}

func mayOfferPSK(hello dtlsrecord.Hello) bool {
	isOffered := func(suite dtls.CipherSuiteID) bool { return slices.Contains(hello.Suites, uint16(suite)) }
	return hello.Suites == nil || slices.ContainsFunc(coapconn.PSKSuites(), isOffered)
}

// isRepeatedBy reports whether hello is a copy of this handshake's ClientHello, or of one that led to it.
func (h *handshake) isRepeatedBy(hello dtlsrecord.Hello) bool {
	return hello.Random == h.hello.Random && hello.MessageNumber <= h.hello.MessageNumber
}

// deliver queues a copy of a datagram for pion, or ends the handshake if it has used up its budget.
func (h *handshake) deliver(datagram []byte) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.bytesReceived += len(datagram)
	if h.bytesReceived > handshakeBudget {
		h.abort()
		return
	}
	if h.isCookieSet {
		h.enqueue(slices.Clone(datagram))
		return
	}
	first := h.asFirstHello(datagram)
	if first != nil {
		h.held = append(h.held, slices.Clone(datagram))
		h.enqueue(first)
	}
}

// asFirstHello returns copies of the records that have fragments of the ClientHello, with the message number 0.
func (h *handshake) asFirstHello(datagram []byte) (records []byte) {
	for record := range dtlsrecord.All(datagram) {
		if record.IsMessage(pionhandshake.TypeClientHello) && record.MessageNumber() == h.hello.MessageNumber {
			first := slices.Clone(record)
			first.SetMessageNumber(0)
			records = append(records, first...)
		}
	}
	return records
}

// enqueue renumbers a datagram and queues it. The caller holds the lock.
func (h *handshake) enqueue(datagram []byte) {
	h.nextIn = dtlsrecord.Renumber(datagram, h.nextIn)
	h.push(datagram)
}

// WriteTo sends a datagram from pion, except its HelloVerifyRequest.
func (h *handshake) WriteTo(datagram []byte, _ net.Addr) (int, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if dtlsrecord.Record(datagram).IsMessage(pionhandshake.TypeHelloVerifyRequest) {
		h.replaceCookie()
		return len(datagram), nil
	}
	h.nextOut = dtlsrecord.Renumber(datagram, h.nextOut)
	if dtlsrecord.Record(datagram).Type() == protocol.ContentTypeChangeCipherSpec {
		h.lastFlight = slices.Clone(datagram)
	}
	return h.link.WriteTo(datagram, nil)
}

// replaceCookie makes pion expect our cookie, and then gives it the real ClientHello. The caller holds the lock.
func (h *handshake) replaceCookie() {
	if h.isCookieSet {
		return
	}
	h.isCookieSet = true
	setCookie(h.conn, h.hello)
	for number := uint16(1); number < h.hello.MessageNumber; number++ {
		h.enqueue(placeholder(number))
	}
	for _, datagram := range h.held {
		h.enqueue(datagram)
	}
	h.held = nil
}

// sentLastFlight returns the datagram that has completed the handshake.
func (h *handshake) sentLastFlight() []byte {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.lastFlight
}
