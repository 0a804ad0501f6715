package coap

import (
	"crypto/sha256"
	"errors"
	"io"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/edgeauth/edgeauth/internal/coapconn"
	"github.com/edgeauth/edgeauth/internal/wire/coapmsg"
	"github.com/edgeauth/edgeauth/internal/wire/oscore"
)

// A gate is the exchange layer: the net.Conn between a peer's socket or DTLS session and its go-coap connection. It
// sees each message in clear, and ties every response to its request. That lets it answer retransmissions
// (exchanges.go), apply OSCORE, limit what an unverified address is sent (echo.go), and end observations (observe.go).
// go-coap gets each request as a confirmable message (CON), with a message ID and a CoAP token (a request ID, not an
// access token) that the gate chooses. It therefore answers with an ACK that belongs to exactly one request, and the
// gate turns that back into what the client expects.
//
// For example, a client without DTLS sends a POST of 30 bytes with message ID 7, and the response has 500 bytes:
//
//  1. admit finds no exchange with the datagram's hash. It creates one with a credit of 3 × 30 = 90 bytes, and go-coap
//     gets the request with message ID 0.
//  2. The handler runs, and go-coap writes an ACK with message ID 0. By that, acknowledge finds the exchange.
//  3. The address is not verified, and 500 bytes exceed the credit. So answer keeps the response, and sends a small
//     4.01 with message ID 7 and an Echo value. An attacker who forged the address never sees that value.
//  4. The client repeats the POST with message ID 8 and the Echo value, which verifies its address. begin finds the
//     kept response by the request's content, and sends it. The handler does not run again.
//  5. If that response is lost, the client retransmits message 8. Its hash is known, so answerAgain sends the same
//     bytes, and go-coap sees nothing.
type gate struct {
	// Conn is a DTLS session, or the peer's link if there is no DTLS.
	net.Conn
	peer *peer
	// large is the read buffer of a DTLS session, once a record has not fitted into the usual one.
	large []byte

	mu           sync.Mutex
	exchanges    exchanges
	address      addressCheck
	observations map[string]*observation
	// hasAsked is set once a handler has sent a request of its own to the peer.
	hasAsked bool
}

// usualMessageBytes covers a path MTU of 1,500 bytes. Every peer holds a buffer of that size while it waits.
const usualMessageBytes = 1536

var errNoExchange = errors.New("the message belongs to no open request or observation")

// RemoteAddr always returns the peer's first address, because go-coap keys block-wise transfers by it.
func (g *gate) RemoteAddr() net.Addr { return g.peer.link.RemoteAddr() }

// Read returns the next message that is for go-coap. One that is too large for buffer is handed to go-coap directly.
func (g *gate) Read(buffer []byte) (int, error) {
	for {
		in, err := g.receive(buffer)
		if err != nil {
			return 0, err
		}
		datagram := g.admit(in)
		if datagram == nil {
			continue
		}
		if len(datagram) <= len(buffer) {
			return copy(buffer, datagram), nil
		}
		_ = g.peer.coap.Process(nil, datagram) // a malformed one is ignored
	}
}

// receive waits for the next datagram from the peer, which DTLS has decrypted if the socket is secure.
func (g *gate) receive(buffer []byte) (arrival, error) {
	if !g.peer.socket.secure {
		return g.peer.link.receive()
	}
	record, err := g.readRecord(buffer)
	if err != nil {
		return arrival{}, err
	}
	g.waitForAddressUpdate()
	return arrival{datagram: record, from: g.routeTo(sender{})}, nil
}

// waitForAddressUpdate waits for about 100 ms at most, until pion sends to the address of the latest record.
// When a peer moves, pion first delivers the record, and only then switches to the new address.
func (g *gate) waitForAddressUpdate() {
	for range 100 {
		from := g.peer.link.inHand.Load()
		if from == nil || from.remote == g.routeTo(*from).remote {
			return
		}
		time.Sleep(time.Millisecond)
	}
}

// readRecord returns the content of the next valid DTLS record. It skips the errors that pion reports for single bad
// records (RFC 6347 §4.1.2.7), because go-coap would end the session on them. A record that is too large for the
// buffer is such an error, so the gate then switches to a large buffer, into which the retransmission fits.
func (g *gate) readRecord(buffer []byte) ([]byte, error) {
	for {
		if g.large != nil {
			buffer = g.large
		}
		n, err := g.Conn.Read(buffer)
		if err == nil {
			return buffer[:n], nil
		}
		netErr, isNetErr := errors.AsType[net.Error](err)
		if errors.Is(err, io.EOF) || isNetErr && netErr.Timeout() {
			return nil, err
		}
		if g.large == nil {
			g.large = make([]byte, coapconn.MaxDatagram)
		}
	}
}

// routeTo returns where a datagram for an address would go. Under DTLS that is pion's choice.
func (g *gate) routeTo(address sender) sender {
	if current, ok := g.Conn.RemoteAddr().(*sender); ok {
		return *current
	}
	return address
}

// send writes a datagram to the peer. It treats a failure as a lost datagram, from which CoAP recovers.
func (g *gate) send(datagram []byte, to sender) {
	if g.peer.socket.secure {
		_, _ = g.Conn.Write(datagram)
	} else {
		_, _ = g.peer.link.WriteTo(datagram, &to)
	}
}

// admit returns the datagram that go-coap should get for an arrival, or nil if the gate has handled or dropped it.
func (g *gate) admit(in arrival) []byte {
	if in.request == nil {
		m, err := coapmsg.Decode(in.datagram)
		if err != nil {
			return in.datagram // go-coap rejects it
		}
		g.peer.heard()
		if !coapmsg.IsRequest(m.Code) {
			g.noticeReset(m)
			return g.admitResponse(m, in)
		}
		in.request = &m
	}
	if in.request.Type != message.Confirmable && in.request.Type != message.NonConfirmable { // RFC 7252 §4.2
		return nil
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	now := g.peer.socket.config.Now()
	hash := sha256.Sum256(in.datagram)
	if repeated := g.exchanges.repeatedBy(hash, now); repeated != nil {
		g.answerAgain(repeated, in)
		return nil
	}
	e := newExchange(in, hash, now)
	if e.binding == nil && g.exchanges.wasCarriedOut(e) {
		return nil
	}
	hasValidEcho := g.address.verify(in.request, in.from)
	if e.binding != nil && !g.accept(e, in, hasValidEcho) {
		return nil
	}
	return g.begin(e, *in.request, hasValidEcho, now)
}

// admitResponse passes on an empty message, and a response if a handler has sent a request. It rejects any other
// response (RFC 7252 §4.2): go-coap would treat it as part of a download, and collect its blocks without a limit.
func (g *gate) admitResponse(m message.Message, in arrival) []byte {
	g.mu.Lock()
	defer g.mu.Unlock()
	if m.Code == codes.Empty || g.hasAsked {
		return in.datagram
	}
	if m.Type == message.Confirmable {
		g.send(encodeOrNil(message.Message{Type: message.Reset, MessageID: m.MessageID}), in.from)
	}
	return nil
}

// accept enters an OSCORE request into its context's replay window, and reports whether the request may run. A valid
// Echo value proves that the request is fresh, and so restores a lost window (RFC 8613, Appendix B.1.2).
func (g *gate) accept(e *exchange, in arrival, hasValidEcho bool) bool {
	if g.exchanges.couldBeMistaken(e) {
		return false
	}
	if hasValidEcho {
		e.binding.Synchronize()
	}
	// In a cluster, other servers derive the same pre-shared context. Only an Echo value keeps a request from being
	// accepted there too, and its nonce from protecting two responses.
	isSharedContext := g.peer.role.client != nil && g.peer.socket.config.SharedClients
	if isSharedContext && !hasValidEcho {
		g.challenge(e)
		return false
	}
	err := e.binding.Accept()
	if errors.Is(err, oscore.ErrUnsynchronized) {
		g.challenge(e)
		return false
	}
	if err != nil {
		g.send(oscoreRefusal(e.header, err, len(in.datagram)), in.from)
		return false
	}
	g.peer.heard()
	isFirstUse := g.peer.socket.contexts.prove(g.peer.security)
	if isFirstUse {
		g.peer.keepToken()
	}
	g.peer.socket.hearAt(g.peer, in.from.remote)
	return true
}

// begin stores a new exchange, and returns its request in the form that go-coap should get.
// It returns nil if it has answered the request itself, with a kept response or with a challenge.
func (g *gate) begin(e *exchange, request message.Message, hasValidEcho bool, now time.Time) []byte {
	if hasValidEcho {
		g.address.verified = e.from
	}
	// A stale Echo value also marks a repeated request: the client may have changed its address again.
	if hasValidEcho || request.Options.HasOption(message.Echo) {
		response, found := g.exchanges.takeWithheld(e, now)
		if found {
			g.exchanges.add(e)
			g.answer(e, response)
			return nil
		}
	}
	g.exchanges.add(e)
	// Notifications need a verified address, and follow their observer to a new one.
	if !g.isVerified(e.from) && (registers(request) || len(g.observations) > 0) {
		e.challenged = true
		e.answered = true
		g.challenge(e)
		return nil
	}
	g.noticeObserve(e, &request)
	request.Type = message.Confirmable
	request.MessageID = e.innerID
	request.Token = message.Token(e.innerToken)
	datagram, _ := coapmsg.Encode(request) // it was decoded, so it can be encoded
	return datagram
}

// Write takes a message from go-coap, and sends it to the peer in the form that its exchange needs.
func (g *gate) Write(datagram []byte) (int, error) {
	m, err := coapmsg.Decode(slices.Clone(datagram))
	if err != nil {
		return 0, err
	}
	if coapmsg.IsReply(m.Type) {
		g.acknowledge(m, datagram)
		return len(datagram), nil
	}
	return len(datagram), g.push(m)
}

// acknowledge handles an ACK or an RST from go-coap. An empty one that belongs to no exchange, such as the answer
// to a ping, is sent unchanged.
func (g *gate) acknowledge(m message.Message, datagram []byte) {
	g.mu.Lock()
	defer g.mu.Unlock()
	e := g.exchanges.acknowledgedBy(m)
	switch {
	case e != nil:
		g.answer(e, m)
	case m.Code == codes.Empty && g.peer.security == nil:
		g.send(datagram, g.peer.link.first)
	}
}

// answer sends the immediate reply to a request, and keeps it for the request's retransmissions.
func (g *gate) answer(e *exchange, m message.Message) {
	e.acknowledged = true
	if m.Code != codes.Empty {
		e.answered = true
		g.noticeResponse(e, m)
		g.peer.downloads.noticeResponse(m)
	}
	// A NON gets no empty ACK. With an unknown critical option, it gets no answer at all (RFC 7252 §5.4.1).
	if e.header.Type == message.NonConfirmable && (m.Code == codes.Empty || m.Code == codes.BadOption) {
		return
	}
	e.response = m
	e.sent = e.encode(g.asReply(e, m))
	g.sendOrChallenge(e, e.sent)
}

// sendOrChallenge sends a response, if there is one. If the response is too large for an unverified address,
// it sends an Echo challenge in its place, and reports that it did.
func (g *gate) sendOrChallenge(e *exchange, datagram []byte) (challenged bool) {
	if datagram == nil {
		return false
	}
	sent := g.sendWithinLimit(e, datagram)
	if sent {
		return false
	}
	e.challenged = true
	g.challenge(e)
	return true
}

// asReply gives m the type and the message ID of an immediate reply to e.
func (g *gate) asReply(e *exchange, m message.Message) message.Message {
	if e.header.Type == message.NonConfirmable { // RFC 7252 §5.2.3
		m.Type = message.NonConfirmable
		m.MessageID = g.peer.coap.GetMessageID()
		return m
	}
	m.Type = message.Acknowledgement
	m.MessageID = e.header.MessageID
	return m
}

// answerAgain gives a retransmission the reply that e got, if it has one yet. Credit never moves to another address.
func (g *gate) answerAgain(e *exchange, in arrival) {
	if e.from.remote != in.from.remote {
		e.from = in.from
		e.credit = 0
	}
	e.credit += amplification * len(in.datagram)
	if e.challenged {
		g.challenge(e)
		return
	}
	g.sendOrChallenge(e, e.sent)
}

// push sends a message that a handler writes by itself: a request, a notification or a separate response.
func (g *gate) push(m message.Message) error {
	if m.Code == codes.Empty || coapmsg.IsRequest(m.Code) {
		return g.pushRequest(m)
	}
	if observed := g.observation(m.Token); observed != nil {
		return observed.notify(m)
	}
	return g.pushSeparateResponse(m)
}

// pushRequest sends a handler's own request, or a ping.
func (g *gate) pushRequest(m message.Message) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.peer.security != nil || !g.isVerified(g.peer.link.first) {
		return errors.New("a request can only go to a verified address, and not over OSCORE")
	}
	if m.Code != codes.Empty {
		g.hasAsked = true
	}
	g.send(encodeOrNil(m), g.peer.link.first)
	return nil
}

// pushSeparateResponse sends a response that follows an empty ACK (RFC 7252 §5.2.2).
func (g *gate) pushSeparateResponse(m message.Message) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	e := g.exchanges.awaiting(m)
	if e == nil || e.observation != nil || m.Options.HasOption(message.Observe) {
		return errNoExchange
	}
	e.answered = true
	e.separateID = m.MessageID
	challenged := g.sendOrChallenge(e, e.encode(m))
	if challenged {
		e.response = m // for the repeated request
	}
	return nil
}
