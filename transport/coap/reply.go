package coap

import (
	"slices"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/edgeauth/edgeauth/internal/wire/coapmsg"
)

// The methods in this file are called with the peer's lock held.

// diagnostic returns a response with plain text and no Content-Format (RFC 7252 §5.5.2).
func diagnostic(code codes.Code, text string) message.Message {
	return message.Message{Code: code, Payload: []byte(text)}
}

func encodeOrNil(m message.Message) []byte {
	datagram, err := coapmsg.Encode(m)
	if err != nil {
		return nil
	}
	return datagram
}

// encode returns a response to e as it goes to the client: with the client's token, and protected if the request was.
// If it cannot be protected, an unprotected error takes its place. It returns nil if it cannot be encoded.
func (p *peer) encode(e *exchange, response message.Message) []byte {
	response.Token = e.header.Token
	if e.binding == nil {
		return encodeOrNil(response)
	}
	protected, err := e.binding.Protect(response)
	if err != nil {
		return encodeOrNil(p.socket.protectionFailure(response, err))
	}
	if e.outer != nil {
		protected = p.splitOuter(e.outer, protected)
	}
	return encodeOrNil(protected)
}

// send writes a datagram, if the address has the credit for it.
func (p *peer) send(datagram []byte, to *address) {
	if to.canPay(len(datagram)) {
		to.pay(len(datagram))
		p.write(datagram, to)
	}
}

// write sends a datagram without looking at the credit. A nil datagram, which could not be encoded, counts as lost.
func (p *peer) write(datagram []byte, to *address) {
	switch {
	case datagram == nil || p.hasEnded:
	case p.session != nil:
		p.session.Send(datagram, to.Address)
	default:
		p.socket.udp.Send(datagram, to.Address)
	}
}

// answer sends the response to e. It returns the transmission of a separate, confirmable response, or otherwise nil.
func (p *peer) answer(e *exchange, response message.Message) *transmission {
	e.isAnswered = true
	e.response.Message = response
	hasObserverMoved := len(p.observations) > 0 && !e.from.isVerified
	if hasObserverMoved { // a preemptive Echo value, for the client's next request (RFC 9175 §2.3)
		response.Options = coapmsg.With(response.Options, message.Echo, p.echoFor(e.from))
	}
	e.reply = p.encode(e, p.asReply(e, response, e.from))
	switch {
	case !e.from.canPay(len(e.reply)):
		p.challenge(e)
	case e.isAcknowledged: // RFC 7252 §5.2.2
		separate := message.Message{Type: message.Confirmable, MessageID: p.nextMessageID(e.from)}
		return p.transmit(separate, withHeader(e.reply, separate), e.from, nil)
	default:
		p.send(e.reply, e.from)
	}
	return nil
}

// withHeader returns a datagram with the type and the message ID of header. OSCORE protects neither.
func withHeader(datagram []byte, header message.Message) []byte {
	m, err := coapmsg.Decode(datagram)
	if err != nil {
		return nil
	}
	m.Type = header.Type
	m.MessageID = header.MessageID
	return encodeOrNil(m)
}

// asReply gives m the type and the message ID of an immediate reply to e (RFC 7252 §5.2.1, §5.2.3).
func (p *peer) asReply(e *exchange, m message.Message, to *address) message.Message {
	if e.header.Type == message.NonConfirmable {
		return p.asNonConfirmable(m, to)
	}
	m.Type = message.Acknowledgement
	m.MessageID = e.header.MessageID
	return m
}

func (p *peer) asNonConfirmable(m message.Message, to *address) message.Message {
	m.Type = message.NonConfirmable
	m.MessageID = p.nextMessageID(to)
	return m
}

// acknowledge sends an empty ACK, if the request is confirmable and has had no reply yet.
func (p *peer) acknowledge(e *exchange) {
	if e.header.Type != message.Confirmable || e.isAcknowledged || e.isAnswered {
		return
	}
	e.isAcknowledged = true
	e.reply = encodeOrNil(message.Message{Type: message.Acknowledgement, MessageID: e.header.MessageID})
	p.send(e.reply, e.from)
}

// answerAgain gives a retransmission the reply that e got, if it has one yet.
//
// Anybody can send a copy of an OSCORE request, so that never changes where the response goes. A copy from another
// address gets no empty ACK either. If the client has really moved, it keeps asking until the response is there.
func (p *peer) answerAgain(e *exchange, from *address) {
	if e.binding == nil {
		e.from = from
	}
	if !e.isAnswered {
		if from.Remote == e.from.Remote {
			p.send(e.reply, from)
		}
		return
	}
	wasChallengedAtOnce := e.reply == nil && len(e.challenged) > 0
	if wasChallengedAtOnce || slices.Contains(e.challenged, from.Remote) || !from.canPay(len(e.reply)) {
		p.send(p.encode(e, p.asReply(e, p.newChallenge(e, from), from)), from)
		return
	}
	p.send(e.reply, from)
}

// challenge answers e with an Echo challenge, which is never retransmitted (RFC 9175 §2.4).
func (p *peer) challenge(e *exchange) {
	e.isAnswered = true
	challenge := p.newChallenge(e, e.from)
	if e.isAcknowledged {
		challenge = p.asNonConfirmable(challenge, e.from)
	} else {
		challenge = p.asReply(e, challenge, e.from)
	}
	p.send(p.encode(e, challenge), e.from)
}

// newChallenge returns a 4.01 with an Echo value, which the client must return when it repeats the request.
func (p *peer) newChallenge(e *exchange, to *address) message.Message {
	const maxChallenged = 4
	if len(e.challenged) < maxChallenged && !slices.Contains(e.challenged, to.Remote) {
		e.challenged = append(e.challenged, to.Remote)
	}
	echo := message.Option{ID: message.Echo, Value: p.echoFor(to)}
	return message.Message{Code: codes.Unauthorized, Options: message.Options{echo}}
}
