package coap

import (
	"context"
	"maps"
	"slices"
	"sync/atomic"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"
	"github.com/plgd-dev/go-coap/v3/mux"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/core/verifier"
	"github.com/edgeauth/edgeauth/internal/secret"
	"github.com/edgeauth/edgeauth/internal/wire/coapmsg"
)

// maxObservations limits the observations of one peer.
// Further requests are served as if they had no Observe option (RFC 7641 §4.1).
const maxObservations = 16

// An observation is a client's registration for the notifications of a resource (RFC 7641). A handler's notifications
// reach the peer only through it, and only while the peer's token still allows them.
type observation struct {
	gate *gate
	// name is what a later request must have in common to replace or cancel it.
	name         string
	registration *exchange
	// ctx ends with the observation. It is also the context of the handler's request.
	ctx context.Context
	end context.CancelFunc
	// check repeats the access checks that the registration passed. It is nil for an unprotected resource.
	check atomic.Pointer[func(context.Context) error]
	// lastID is the message ID of the latest notification, which the client may answer with an RST.
	lastID int32
}

type observationKey struct{}

// observationOf returns the observation that r has registered, or nil.
func observationOf(r *mux.Message) *observation {
	observed, _ := r.Context().Value(observationKey{}).(*observation)
	return observed
}

// guard adds an access check. The observation ends as soon as one of its checks fails.
func (o *observation) guard(check func(context.Context) error) {
	if earlier := o.check.Load(); earlier != nil { // middleware can be nested
		later := check
		check = func(ctx context.Context) error {
			if err := (*earlier)(ctx); err != nil {
				return err
			}
			return later(ctx)
		}
	}
	o.check.Store(&check)
}

// registers reports whether a request starts an observation.
// A request for a later block of a notification does not (RFC 7959 §2.6).
func registers(request message.Message) bool {
	value, err := request.Options.Observe()
	if err != nil {
		return false
	}
	blockNumber, _ := coapmsg.Block2(request.Options)
	return value == 0 && blockNumber == 0
}

// noticeObserve starts, replaces or cancels an observation, as the request's Observe option asks.
// It removes the option if the handler should not act on it.
func (g *gate) noticeObserve(e *exchange, request *message.Message) {
	value, err := request.Options.Observe()
	isRegistration := registers(*request)
	if err != nil || value == 0 && !isRegistration {
		request.Options = coapmsg.Without(request.Options, message.Observe)
		return
	}
	// OSCORE does not protect the token, so there the name covers the resource too.
	name := e.innerToken
	if e.binding == nil {
		name = string(e.header.Token)
	}
	for token, earlier := range g.observations {
		if earlier.name == name {
			g.forget(earlier)
			e.innerToken = token // the handler recognises a cancellation by the registration's token
		}
	}
	if !isRegistration {
		return
	}
	if len(g.observations) >= maxObservations {
		request.Options = coapmsg.Without(request.Options, message.Observe)
		return
	}
	g.startObservation(e, name)
}

// startObservation gives e a random inner token, so that the handler of an earlier registration cannot write to it.
func (g *gate) startObservation(e *exchange, name string) {
	observed := &observation{gate: g, name: name, registration: e, lastID: noMessageID}
	observed.ctx, observed.end = context.WithCancel(context.WithValue(g.peer.ctx, observationKey{}, observed))
	e.observation = observed
	e.innerToken = string(secret.Bytes(message.MaxTokenSize))
	g.observations[e.innerToken] = observed
	g.peer.observing.Store(true)
}

// noticeResponse ends the observation of e if the response has no Observe option (RFC 7641 §3.2).
func (g *gate) noticeResponse(e *exchange, response message.Message) {
	if !response.Options.HasOption(message.Observe) {
		g.forget(e.observation)
	}
}

// noticeReset ends an observation if m is an RST for its latest notification (RFC 7641 §3.6).
func (g *gate) noticeReset(m message.Message) {
	g.mu.Lock()
	defer g.mu.Unlock()
	for _, observed := range g.observations {
		if m.Type == message.Reset && observed.lastID == m.MessageID {
			g.forget(observed)
		}
	}
}

// forget ends o, which may be nil or already ended. The caller holds the lock.
func (g *gate) forget(o *observation) {
	if o != nil && g.observations[o.registration.innerToken] == o {
		delete(g.observations, o.registration.innerToken)
		g.peer.observing.Store(len(g.observations) > 0)
		o.end()
	}
}

func (g *gate) observation(token message.Token) *observation {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.observations[string(token)]
}

func (g *gate) allObservations() []*observation {
	g.mu.Lock()
	defer g.mu.Unlock()
	return slices.Collect(maps.Values(g.observations))
}

// admitted runs the observation's access checks.
func (o *observation) admitted(ctx context.Context) error {
	if check := o.check.Load(); check != nil {
		return (*check)(ctx)
	}
	return nil
}

// notify sends a handler's notification if access is still allowed, and otherwise ends the observation.
func (o *observation) notify(m message.Message) error {
	if err := o.admitted(o.ctx); err != nil {
		o.refuse(err)
		return err
	}
	return o.send(m)
}

func (o *observation) send(m message.Message) error {
	g := o.gate
	g.mu.Lock()
	defer g.mu.Unlock()
	datagram := o.registration.encode(m)
	if o.ctx.Err() != nil || datagram == nil {
		return errNoExchange
	}
	o.lastID = m.MessageID
	o.registration.answered = true
	g.noticeResponse(o.registration, m)
	if g.isVerified(g.address.verified) { // false while a DTLS session is at a new, unverified address
		g.send(datagram, g.address.verified)
	}
	return nil
}

// refuse tells the client that the observation is over (RFC 9200 §5.10.3).
func (o *observation) refuse(cause error) {
	code := codes.Unauthorized
	refusal := core.AsError(cause)
	if refusal.Code == core.TemporarilyUnavailable || refusal.Code == core.ServerError {
		code = codes.ServiceUnavailable
	}
	_ = o.send(message.Message{Type: message.NonConfirmable, Code: code, MessageID: o.gate.peer.coap.GetMessageID()})
}

// review ends the observations that are no longer allowed, without waiting for their next notification.
func (g *gate) review() {
	for _, observed := range g.allObservations() {
		if err := verifier.Recheck(observed.ctx, observed.admitted); err != nil {
			observed.refuse(err)
		}
	}
}
