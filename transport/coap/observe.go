package coap

import (
	"context"
	"maps"
	"slices"
	"sync/atomic"

	"github.com/plgd-dev/go-coap/v3/message"

	"github.com/edgeauth/edgeauth/internal/wire/coapmsg"
)

// maxObservations limits the observations of one peer.
// Further requests are served as if they had no Observe option (RFC 7641 §4.1).
const maxObservations = 16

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
