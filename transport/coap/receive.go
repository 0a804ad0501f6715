package coap

import (
	"net/netip"
	"slices"
	"time"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"
	"github.com/plgd-dev/go-coap/v3/net/client"

	"github.com/edgeauth/edgeauth/internal/handoff"
	"github.com/edgeauth/edgeauth/internal/udpsock"
	"github.com/edgeauth/edgeauth/internal/wire/coapmsg"
	"github.com/edgeauth/edgeauth/internal/wire/oscore"
)

// This file is the message layer's way in. It runs in the goroutine that has read the datagram, and leaves slow work
// to a call (call.go, lanes.go). The response leaves through reply.go.
//
// For example, a client without DTLS sends a POST of 30 bytes with message ID 7, and the response has 500 bytes:
//
//  1. admit finds no exchange with the datagram's hash, and creates one. The request earns its address a credit that
//     is enough for a response of 214 bytes.
//  2. dispatch makes a call, which runs the handler.
//  3. The address is not verified, and 500 bytes exceed the credit. So answer keeps the response, and sends a small
//     4.01 with message ID 7 and an Echo value. An attacker who forged the address never sees that value.
//  4. The client repeats the POST with message ID 8 and the Echo value, which verifies its address. dispatch finds the
//     kept response by the request's content. The call only checks access again, and sends it.
//  5. If that response is lost, the client retransmits message 8. Its hash is known, so answerAgain sends the same
//     bytes.

// An arrival is a received message, in clear.
type arrival struct {
	message.Message
	// datagram is the message as it came. Under OSCORE it is encrypted.
	datagram []byte
	from     udpsock.Address
	// isMalformed is set if only the type and the message ID could be read.
	isMalformed bool
	// binding is set for an OSCORE request that was decrypted successfully.
	binding *oscore.Exchange
	// outer is set for an OSCORE request that came with outer block options.
	outer *outerBlocks
}

// decode returns false for a datagram that must be ignored (RFC 7252 §3). The result shares its bytes with datagram.
func decode(datagram []byte, from udpsock.Address) (arrival, bool) {
	const headerSize, version = 4, 1
	if len(datagram) < headerSize || datagram[0]>>6 != version {
		return arrival{}, false
	}
	m, err := coapmsg.Decode(datagram)
	return arrival{Message: m, datagram: datagram, from: from, isMalformed: err != nil}, true
}

func (in *arrival) isRequest() bool {
	return !in.isMalformed && coapmsg.IsRequest(in.Code) && !coapmsg.IsReply(in.Type)
}

func (in *arrival) isEmptyReply() bool {
	return !in.isMalformed && in.Code == codes.Empty && coapmsg.IsReply(in.Type)
}

// receive handles one message from the peer. It may return a call for the read loop to run.
func (p *peer) receive(in *arrival) handoff.Task {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.hasEnded {
		return nil
	}
	now := p.socket.config.Now()
	from := p.addressOf(in.from)
	from.earn(len(in.datagram))
	if p.security == nil { // under OSCORE, a request may still be a replay, and a reply may be forged
		p.heard(from, now)
	}
	if !in.isRequest() {
		p.receiveReply(in, from)
		return nil
	}
	e := p.admit(in, from, now)
	if e == nil {
		return nil
	}
	c := p.dispatch(e, in)
	if c == nil {
		return nil
	}
	return c.start()
}

// receiveReply handles any message but a request. It rejects a confirmable one that nobody waits for, which is also
// the answer to a ping (RFC 7252 §4.2, §4.3).
func (p *peer) receiveReply(in *arrival, from *address) {
	if in.isEmptyReply() {
		if t := p.transmissionWithID(in.MessageID); t != nil {
			if from == p.address {
				p.heard(from, p.socket.config.Now())
			}
			t.repliedTo(in.Type)
			return
		}
	}
	isResponse := in.Code != codes.Empty && !coapmsg.IsRequest(in.Code)
	if p.requester != nil && !in.isMalformed && (isResponse || in.isEmptyReply()) {
		p.requester.deliver(in.datagram)
		return
	}
	if in.Type == message.Confirmable {
		p.send(encodeOrNil(message.Message{Type: message.Reset, MessageID: in.MessageID}), from)
	}
}

// admit returns a new exchange if the request is fresh, and there is room to serve it. A request that is dropped here
// leaves no trace, so its retransmission counts as fresh.
func (p *peer) admit(in *arrival, from *address, now time.Time) *exchange {
	id := digestOf(in.datagram)
	if repeated := p.exchanges.withDatagram(id, now); repeated != nil {
		p.answerAgain(repeated, from)
		return nil
	}
	e := newExchange(in, from, now)
	if e.needsTrace() && p.exchanges.hasTrace(id, now) {
		return nil
	}
	e.lane = p.laneOf(in.Options)
	if p.running.Load() >= maxCallsOfPeer || e.lane.isFull() {
		return nil
	}
	hasValidEcho := p.takeEcho(in)
	if e.binding != nil && !p.acceptOSCORE(e, hasValidEcho) {
		return nil
	}
	if hasValidEcho {
		p.markVerified(from)
	}
	p.exchanges.add(id, e)
	return e
}

// dispatch returns the call for a fresh request, or answers the request itself and returns nil.
func (p *peer) dispatch(e *exchange, in *arrival) *call {
	request := in.Message
	if earlier := p.takeWithheld(e, request); earlier != nil {
		c := p.newCall(e, request)
		c.withheld = earlier
		return c
	}
	if p.mustVerifyFirst(e, request) {
		p.challenge(e)
		return nil
	}
	if !p.isAuthenticated() && request.Options.HasOption(oscore.Option) {
		p.answerOuterBlock(e, in)
		return nil
	}
	if unknown := client.GetUnknownCriticalOptions(request.Options); len(unknown) > 0 {
		p.rejectOptions(e, unknown)
		return nil
	}
	whole, interim, isComplete := p.assemble(request, e.received)
	if !isComplete {
		p.answerBlock(e, interim)
		return nil
	}
	return p.newCall(e, whole)
}

// takeWithheld removes and returns the response that was held back when the same request was challenged, or nil. So the
// handler does not run twice. A registration does run again, because its notifications are bound to the request.
func (p *peer) takeWithheld(again *exchange, request message.Message) *keptResponse {
	if again.echo == nil || registers(request) {
		return nil
	}
	// The value need not be that of the client's present address, which may have changed once more.
	isAnsweredBy := func(challenged netip.AddrPort) bool {
		return p.socket.echoes.IsValid(again.echo, challenged, p.echoSubject())
	}
	for _, e := range slices.Backward(p.exchanges.latest) {
		isSameRequest := e.content == again.content && isLive(e.received, again.received)
		if isSameRequest && e.response.Code != codes.Empty && slices.ContainsFunc(e.challenged, isAnsweredBy) {
			withheld := e.response
			e.response = keptResponse{}
			return &withheld
		}
	}
	return nil
}

// mustVerifyFirst reports whether a request is challenged before it runs. Notifications need a verified address. So an
// observer is challenged when it registers, and when it has moved. But a non-confirmable report may never be repeated,
// so that runs, and its response carries the Echo value.
func (p *peer) mustVerifyFirst(e *exchange, request message.Message) bool {
	hasMoved := len(p.observations) > 0 && e.header.Type == message.Confirmable
	return !e.from.isVerified && (registers(request) || hasMoved)
}

// rejectOptions answers a request that has unknown critical options. A non-confirmable one gets no answer
// (RFC 7252 §5.4.1).
func (p *peer) rejectOptions(e *exchange, unknown []message.OptionID) {
	if e.header.Type == message.NonConfirmable {
		e.isAnswered = true
		return
	}
	p.answer(e, diagnostic(codes.BadOption, client.FormatUnknownCriticalOptionsDiagnostic(unknown[:1])))
}
