package coap

import (
	"context"
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/wire/coapmsg"
)

const (
	// maxObservations limits the observations of one peer.
	// Further requests are served as if they had no Observe option (RFC 7641 §4.1).
	maxObservations = 16
	// notificationOverhead is about what a notification has beside its payload: header, options and OSCORE.
	notificationOverhead = 56
)

// An observation is a client's registration for the notifications of a resource (RFC 7641). A handler's notifications
// reach the peer only through it, and only while the peer's token still allows them. If the server ends an
// observation, the client gets a last notification with an error code.
type observation struct {
	call *call
	// name is what a later request must have in common to replace or cancel it.
	name observationName
	// ctx ends with the observation. It is also the context of the handler's request.
	ctx    context.Context
	cancel context.CancelFunc
	// trl is set for an observer of the revocation list.
	trl atomic.Pointer[trlWatch]

	// The peer's lock guards the rest. latest is the latest notification, or its first block.
	latest message.Message
	// lastSent is its transmission, which the client may answer with an RST. It is nil for a piggybacked one.
	lastSent *transmission
	hasEnded bool
}

// An observationName is the client's token. OSCORE does not protect that, so there it covers the resource too.
type observationName struct {
	token    string
	resource digest
}

// registers reports whether a request starts an observation.
// A request for a later block of a notification does not (RFC 7959 §2.6).
func registers(request message.Message) bool {
	value, err := request.Options.Observe()
	if err != nil {
		return false
	}
	block, _ := coapmsg.BlockOf(request.Options, message.Block2)
	return value == 0 && block.Offset == 0
}

// continuesObservation reports whether more notifications may follow a response (RFC 7641 §3.2).
func continuesObservation(response message.Message) bool {
	return coapmsg.IsSuccess(response.Code) && response.Options.HasOption(message.Observe)
}

func withoutObserve(options message.Options) message.Options {
	if !options.HasOption(message.Observe) {
		return options
	}
	return coapmsg.Without(options, message.Observe)
}

// noticeObserve starts, replaces or cancels an observation, as the request's Observe option asks.
// It removes the option if the handler should not act on it. The caller holds the lock.
func (c *call) noticeObserve() {
	p := c.peer
	value, err := c.request.Options.Observe()
	isRegistration := registers(c.request)
	if err != nil || value == 0 && !isRegistration {
		c.request.Options = withoutObserve(c.request.Options)
		return
	}
	name := observationName{token: string(c.exchange.header.Token)}
	if c.exchange.binding != nil {
		name.resource = c.download.resource
	}
	if index := slices.IndexFunc(p.observations, func(o *observation) bool { return o.name == name }); index >= 0 {
		earlier := p.observations[index]
		earlier.forget()
		if !isRegistration {
			c.token = earlier.call.token // by which the handler recognizes the cancellation
			c.isCancellation = true
		}
	}
	if !isRegistration {
		return
	}
	if len(p.observations) >= maxObservations {
		c.request.Options = withoutObserve(c.request.Options)
		return
	}
	ctx, cancel := context.WithCancel(p.context())
	c.observation = &observation{call: c, name: name, ctx: ctx, cancel: cancel}
	p.observations = append(p.observations, c.observation)
	p.observing.Add(1)
	p.socket.addObserver(c.observation)
}

func (s *socket) addObserver(o *observation) {
	s.observersMu.Lock()
	defer s.observersMu.Unlock()
	s.observers[o] = struct{}{}
}

func (s *socket) removeObserver(o *observation) {
	s.observersMu.Lock()
	defer s.observersMu.Unlock()
	delete(s.observers, o)
}

func (s *socket) allObservations() []*observation {
	s.observersMu.Lock()
	defer s.observersMu.Unlock()
	return slices.Collect(maps.Keys(s.observers))
}

// forget ends the observation without a word to the client. The caller holds the lock.
func (o *observation) forget() {
	if o.hasEnded {
		return
	}
	p := o.call.peer
	o.hasEnded = true
	p.observations = slices.DeleteFunc(p.observations, func(other *observation) bool { return other == o })
	p.observing.Add(-1)
	p.socket.removeObserver(o)
	for _, t := range slices.Clone(p.transmissions) {
		if t.observation == o {
			t.finish(errNoExchange)
		}
	}
	o.cancel()
}

// noticeResponse records what the client is about to get, and reports whether the observation goes on.
// The caller holds the lock.
func (o *observation) noticeResponse(response message.Message) bool {
	if !continuesObservation(response) {
		o.forget()
	}
	o.latest = response
	return !o.hasEnded
}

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

// codeOfRefusal returns the code for a client that has lost its access (RFC 9200 §5.10.3).
func codeOfRefusal(cause error) codes.Code {
	refusal := core.AsError(cause)
	if refusal.Code == core.TemporarilyUnavailable || refusal.Code == core.ServerError {
		return codes.ServiceUnavailable
	}
	return codes.Unauthorized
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
