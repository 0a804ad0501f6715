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

// A gate is the net.Conn below a peer's go-coap. It sees each message in clear,
// and ties every response to its request. So it can answer retransmissions,
// apply OSCORE, hold back what an address has not paid for, and end observations.
//
// go-coap gets each request as a CON with a message ID of the gate's, and so
// answers in an ACK that cannot be taken for another request's.
type gate struct {
	// Conn is a DTLS session, or else the peer's link.
	net.Conn
	peer *peer
	// large is the buffer of a DTLS session that has sent more than is usual.
	large []byte

	mu           sync.Mutex
	exchanges    exchanges
	reach        reach
	observations map[string]*observation
	// hasAsked is set once a handler has sent a request.
	hasAsked bool
}

// usualMessageBytes covers a path MTU of 1,500 bytes. Every peer holds a buffer of that size while it waits.
const usualMessageBytes = 1536

var errNoExchange = errors.New("the message belongs to no open request or observation")

// RemoteAddr stays the first, because go-coap keys block-wise transfers by it.
func (g *gate) RemoteAddr() net.Addr { return g.peer.link.RemoteAddr() }

func (g *gate) Read(buffer []byte) (int, error) {
	for {
		in, err := g.receive(buffer)
		if err != nil {
			return 0, err
		}
		if datagram := g.admit(in); len(datagram) > len(buffer) {
			_ = g.peer.coap.Process(nil, datagram) // a malformed one is ignored
		} else if datagram != nil {
			return copy(buffer, datagram), nil
		}
	}
}

func (g *gate) receive(buffer []byte) (arrival, error) {
	if !g.peer.socket.secure {
		return g.peer.link.receive()
	}
	buffer, n, err := g.readRecord(buffer)
	// pion hands a record on before it turns to the record's sender, so a move takes a moment to show.
	for range 100 {
		if from := g.peer.link.inHand.Load(); err != nil || from == nil || from.remote == g.routeTo(*from).remote {
			break
		}
		time.Sleep(time.Millisecond)
	}
	return arrival{datagram: buffer[:max(n, 0)], from: g.routeTo(sender{})}, err
}

// readRecord skips the errors that pion reports for single bad records, on which
// go-coap would end the session (RFC 6347 §4.1.2.7). A record that is too large for
// the buffer is one of them, and then its retransmission finds a larger one.
func (g *gate) readRecord(buffer []byte) (_ []byte, n int, err error) {
	for {
		if g.large != nil {
			buffer = g.large
		}
		n, err = g.Conn.Read(buffer)
		if timeout, ok := errors.AsType[net.Error](err); err == nil || errors.Is(err, io.EOF) || ok && timeout.Timeout() {
			return buffer, n, err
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

// send counts a failure as a loss, which CoAP copes with.
func (g *gate) send(datagram []byte, to sender) {
	if g.peer.socket.secure {
		_, _ = g.Conn.Write(datagram)
	} else {
		_, _ = g.peer.link.WriteTo(datagram, &to)
	}
}

// admit returns what go-coap is to get of an arrival, which may be nothing.
func (g *gate) admit(in arrival) []byte {
	if in.request == nil {
		m, err := coapmsg.Decode(in.datagram)
		if err != nil {
			return in.datagram // go-coap rejects it
		}
		if g.peer.heard(); !coapmsg.IsRequest(m.Code) {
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
	now, hash := g.peer.socket.config.Now(), sha256.Sum256(in.datagram)
	if repeated := g.exchanges.repeatedBy(hash, now); repeated != nil {
		g.answerAgain(repeated, in)
		return nil
	}
	e := newExchange(in, hash, now)
	if e.binding == nil && g.exchanges.wasCarriedOut(e) {
		return nil
	}
	echoes := g.reach.verify(in.request, in.from)
	if e.binding != nil && !g.accept(e, in, echoes) {
		return nil
	}
	return g.begin(e, *in.request, echoes, now)
}

// admitResponse rejects one that no handler has asked for (RFC 7252 §4.2). go-coap
// would take it for part of a download of its own, and gather its blocks without a limit.
func (g *gate) admitResponse(m message.Message, in arrival) []byte {
	g.mu.Lock()
	defer g.mu.Unlock()
	if m.Code == codes.Empty || g.hasAsked {
		return in.datagram
	}
	if m.Type == message.Confirmable {
		g.send(new(exchange).encode(message.Message{Type: message.Reset, MessageID: m.MessageID}), in.from)
	}
	return nil
}

// accept updates the replay window. An Echo value is younger than the context, and so shows freshness (RFC 8613, Appendix B.1.2).
func (g *gate) accept(e *exchange, in arrival, echoes bool) bool {
	if g.exchanges.couldBeMistaken(e) {
		return false
	}
	if echoes {
		e.binding.Synchronize()
	}
	// Other servers derive the same pre-shared context. Only an Echo value keeps
	// a request from being taken there too, and its nonce from protecting two responses.
	err := oscore.ErrUnsynchronized
	if echoes || g.peer.role.client == nil || !g.peer.socket.config.SharedClients {
		err = e.binding.Accept()
	}
	switch {
	case errors.Is(err, oscore.ErrUnsynchronized):
		g.challenge(e)
		return false
	case err != nil:
		g.send(oscoreRefusal(e.header, err, len(in.datagram)), in.from)
		return false
	}
	g.peer.heard()
	if g.peer.socket.contexts.prove(g.peer.security) {
		g.peer.keepToken()
	}
	g.peer.socket.hearAt(g.peer, in.from.remote)
	return true
}

func (g *gate) begin(e *exchange, request message.Message, echoes bool, now time.Time) []byte {
	if echoes {
		g.reach.verified = e.from
	}
	// Also with a stale Echo value, as after another change of address.
	if echoes || request.Options.HasOption(message.Echo) {
		if response, found := g.exchanges.takeWithheld(e, now); found {
			g.exchanges.add(e)
			g.answer(e, response)
			return nil
		}
	}
	g.exchanges.add(e)
	// Notifications need a verified address, and follow their observer to a new one.
	if !g.reaches(e.from) && (registers(request) || len(g.observations) > 0) {
		e.challenged, e.answered = true, true
		g.challenge(e)
		return nil
	}
	g.noticeObserve(e, &request)
	request.Type, request.MessageID, request.Token = message.Confirmable, e.innerID, message.Token(e.innerToken)
	datagram, _ := coapmsg.Encode(request) // it has been decoded
	return datagram
}

func (g *gate) Write(datagram []byte) (int, error) {
	m, err := coapmsg.Decode(slices.Clone(datagram))
	if err != nil {
		return 0, err
	}
	if m.Type == message.Acknowledgement || m.Type == message.Reset {
		g.acknowledge(m, datagram)
		return len(datagram), nil
	}
	return len(datagram), g.push(m)
}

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

// answer sends the one message that a request gets at once, and that its retransmissions get again.
func (g *gate) answer(e *exchange, m message.Message) {
	e.acknowledged = true
	if m.Code != codes.Empty {
		e.answered = true
		g.noticeResponse(e, m)
		g.peer.downloads.noticeResponse(m)
	}
	// RFC 7252 §5.4.1 has a NON with an unknown critical option ignored.
	if e.header.Type == message.NonConfirmable && (m.Code == codes.Empty || m.Code == codes.BadOption) {
		return
	}
	e.response = m
	if e.sent = e.encode(g.asReply(e, m)); e.sent != nil && !g.spend(e, e.sent) {
		e.challenged = true
		g.challenge(e)
	}
}

func (g *gate) asReply(e *exchange, m message.Message) message.Message {
	m.Type, m.MessageID = message.Acknowledgement, e.header.MessageID
	if e.header.Type == message.NonConfirmable { // RFC 7252 §5.2.3
		m.Type, m.MessageID = message.NonConfirmable, g.peer.coap.GetMessageID()
	}
	return m
}

func (g *gate) answerAgain(e *exchange, in arrival) {
	if e.from.remote != in.from.remote {
		e.from, e.credit = in.from, 0
	}
	e.credit += amplification * len(in.datagram)
	if e.challenged || e.sent != nil && !g.spend(e, e.sent) {
		e.challenged = true
		g.challenge(e)
	}
}

// push sends what a handler writes by itself: a notification, a separate response, or a request.
func (g *gate) push(m message.Message) error {
	if m.Code == codes.Empty || coapmsg.IsRequest(m.Code) {
		g.mu.Lock()
		defer g.mu.Unlock()
		if g.peer.security != nil || !g.reaches(g.peer.link.first) {
			return errors.New("a request can only go to a verified address, and not over OSCORE")
		}
		g.hasAsked = g.hasAsked || m.Code != codes.Empty
		g.send(new(exchange).encode(m), g.peer.link.first)
		return nil
	}
	if observed := g.observation(m.Token); observed != nil {
		return observed.notify(m)
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	e := g.exchanges.awaiting(m)
	if e == nil || e.observation != nil || m.Options.HasOption(message.Observe) {
		return errNoExchange
	}
	e.answered, e.separateID = true, m.MessageID
	if datagram := e.encode(m); datagram != nil && !g.spend(e, datagram) {
		e.challenged, e.response = true, m
		g.challenge(e)
	}
	return nil
}
