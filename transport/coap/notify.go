package coap

import (
	"slices"
	"time"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/edgeauth/edgeauth/internal/wire/coapmsg"
)

// notificationOverhead is about what a notification has beside its payload: header, options and OSCORE.
const notificationOverhead = 56

// write sends a handler's notification if access is still allowed, and otherwise ends the observation.
func (o *observation) write(whole message.Message) (*transmission, error) {
	o.waitForFirstResponse()
	if err := o.call.checkAccess(o.ctx); err != nil {
		o.refuse(err)
		return nil, err
	}
	return o.notify(whole)
}

// waitForFirstResponse keeps a notification from overtaking the response that the handler is about to return.
// It does not wait for long, because the handler itself may be the writer.
func (o *observation) waitForFirstResponse() {
	c := o.call
	c.peer.mu.Lock()
	if c.hasReturned || c.exchange.isAnswered {
		c.peer.mu.Unlock()
		return
	}
	returned := c.whenReturned()
	c.peer.mu.Unlock()
	select {
	case <-returned:
	case <-time.After(ackDelay):
	}
}

// notify sends the first block of a notification (RFC 7959 §2.6).
func (o *observation) notify(whole message.Message) (*transmission, error) {
	first := o.call.split(whole, o.blockToSend())
	p := o.call.peer
	p.mu.Lock()
	defer p.mu.Unlock()
	return o.send(first)
}

// blockToSend has the size that the client has registered with. If the client has moved to an unverified address, the
// block is as small as the credit demands. The request for the next block then verifies that address.
func (o *observation) blockToSend() coapmsg.Block {
	block := o.call.wanted
	p := o.call.peer
	p.mu.Lock()
	defer p.mu.Unlock()
	for block.Size > coapmsg.MinBlockSize && !p.address.canPay(block.Size+notificationOverhead) {
		block.Size /= 2
	}
	return block
}

// send sends a notification that fits into a datagram. It is confirmable, unless the handler has said otherwise.
// The caller holds the lock.
func (o *observation) send(m message.Message) (*transmission, error) {
	p, registration := o.call.peer, o.call.exchange
	if o.hasEnded {
		return nil, errNoExchange
	}
	if !registration.isAnswered {
		return o.call.answer(m), nil
	}
	// An unverified address needs the credit that its ACKs earn.
	if m.Type != message.NonConfirmable || !p.address.isVerified {
		m.Type = message.Confirmable
	}
	if o.lastSent != nil && !o.lastSent.isConfirmable {
		o.lastSent.finish(nil)
	}
	m.MessageID = p.nextMessageID(p.address)
	if goesOn := o.noticeResponse(m); !goesOn {
		m.Type = message.Confirmable
		m.Options = withoutObserve(m.Options)
		return p.transmit(m, p.encode(registration, m), nil, nil), nil
	}
	o.lastSent = p.transmit(m, p.encode(registration, m), nil, o)
	if !o.lastSent.isConfirmable {
		return nil, nil
	}
	return o.lastSent, nil
}

// isUpToDate reports whether the client has had its first response, and has acknowledged all notifications.
func (o *observation) isUpToDate() bool {
	p := o.call.peer
	p.mu.Lock()
	defer p.mu.Unlock()
	return o.call.exchange.isAnswered && (o.lastSent == nil || o.lastSent.isFinished)
}

// repeatNotifications sends each observation's latest notification again, to see whether the client is still there.
func (p *peer) repeatNotifications() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, observed := range slices.Clone(p.observations) {
		if again := observed.latest; again.Code != codes.Empty {
			again.Type = message.Confirmable
			_, _ = observed.send(again)
		}
	}
}

// refuse ends an observation that is no longer allowed.
func (o *observation) refuse(cause error) {
	p := o.call.peer
	p.mu.Lock()
	defer p.mu.Unlock()
	_, _ = o.send(message.Message{Code: codeOfRefusal(cause)})
}

// endWith ends the observation with one non-confirmable error, for a client that is gone or is being dropped.
// The caller holds the lock.
func (o *observation) endWith(code codes.Code) {
	p, registration := o.call.peer, o.call.exchange
	if o.hasEnded {
		return
	}
	o.forget()
	if !registration.isAnswered {
		o.call.answer(message.Message{Code: code})
		return
	}
	last := p.asNonConfirmable(message.Message{Code: code}, p.address)
	p.send(p.encode(registration, last), p.address)
}
