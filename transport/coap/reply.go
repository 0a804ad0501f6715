package coap

import (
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
// It returns nil if that fails.
func (p *peer) encode(e *exchange, response message.Message) []byte {
	response.Token = e.header.Token
	if e.binding == nil {
		return encodeOrNil(response)
	}
	protected, err := e.binding.Protect(response)
	if err != nil {
		return nil
	}
	if e.outer != nil {
		protected = p.socket.splitOuter(e.outer, protected)
	}
	return encodeOrNil(protected)
}

// send writes a datagram, unless it is nil. It returns false if the datagram exceeds the address's credit.
func (p *peer) send(datagram []byte, to *address) bool {
	if datagram == nil || p.hasEnded {
		return true
	}
	if isPaid := to.pay(len(datagram)); !isPaid {
		return false
	}
	if p.session != nil {
		p.session.Send(datagram, to.Address)
	} else {
		p.socket.udp.Send(datagram, to.Address)
	}
	return true
}

// answer sends the response to e. It returns the transmission of a separate, confirmable response, or otherwise nil.
func (p *peer) answer(e *exchange, response message.Message) *transmission {
	e.isAnswered = true
	e.response = response
	if e.isAcknowledged {
		return p.answerSeparately(e, response)
	}
	hasObserverMoved := len(p.observations) > 0 && !e.from.isVerified
	if hasObserverMoved { // a preemptive Echo value, for the client's next request (RFC 9175 §2.3)
		response.Options = coapmsg.With(response.Options, message.Echo, p.echoFor(e.from))
	}
	e.reply = p.encode(e, p.asReply(e, response))
	if isSent := p.send(e.reply, e.from); !isSent {
		p.challenge(e)
	}
	return nil
}

// answerSeparately sends a response after an empty ACK (RFC 7252 §5.2.2).
func (p *peer) answerSeparately(e *exchange, response message.Message) *transmission {
	response.Type = message.Confirmable
	response.MessageID = p.nextMessageID(e.from)
	datagram := p.encode(e, response)
	if !e.from.canPay(len(datagram)) {
		p.challenge(e)
		return nil
	}
	return p.transmit(response, datagram, e.from, nil)
}

// asReply gives m the type and the message ID of a reply to e that is not retransmitted (RFC 7252 §5.2.1, §5.2.3).
func (p *peer) asReply(e *exchange, m message.Message) message.Message {
	if e.header.Type == message.NonConfirmable || e.isAcknowledged {
		m.Type = message.NonConfirmable
		m.MessageID = p.nextMessageID(e.from)
		return m
	}
	m.Type = message.Acknowledgement
	m.MessageID = e.header.MessageID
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
func (p *peer) answerAgain(e *exchange, from *address) {
	e.from = from
	if !e.isChallenged && p.send(e.reply, from) {
		return
	}
	e.isAcknowledged = false // the client cannot have got an empty ACK
	p.challenge(e)
}

// challenge answers e with 4.01 and an Echo value, which the client must return when it repeats the request.
func (p *peer) challenge(e *exchange) {
	e.isChallenged = true
	echo := message.Option{ID: message.Echo, Value: p.echoFor(e.from)}
	challenge := p.asReply(e, message.Message{Code: codes.Unauthorized, Options: message.Options{echo}})
	p.send(p.encode(e, challenge), e.from)
}
