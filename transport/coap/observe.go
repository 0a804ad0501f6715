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
	"github.com/edgeauth/edgeauth/internal/secret"
	"github.com/edgeauth/edgeauth/internal/wire/coapmsg"
)

// maxObservations bounds a peer's. Further requests are served as if they had no Observe option (RFC 7641 §4.1).
const maxObservations = 16

// An observation is the only way for a handler's notifications to reach a peer.
type observation struct {
	gate *gate
	// name is what a later request must have in common to replace or cancel it.
	name         string
	registration *exchange
	// ctx ends with the observation, and so does that of the handler's request.
	ctx   context.Context
	end   context.CancelFunc
	check atomic.Pointer[func(context.Context) error]
	// lastID is that of the latest notification, which the client may answer with an RST.
	lastID int32
}

type observationKey struct{}

// observationOf returns nil unless r has registered one.
func observationOf(r *mux.Message) *observation {
	observed, _ := r.Context().Value(observationKey{}).(*observation)
	return observed
}

// guard has the observation last only as long as check admits it.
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

// registers leaves out the requests for a notification's further blocks (RFC 7959 §2.6).
func registers(request message.Message) bool {
	value, err := request.Options.Observe()
	block, _ := request.Options.GetUint32(message.Block2)
	return err == nil && value == 0 && block>>4 == 0
}

func (g *gate) noticeObserve(e *exchange, request *message.Message) {
	if value, err := request.Options.Observe(); err != nil || value == 0 && !registers(*request) {
		request.Options = coapmsg.Without(request.Options, message.Observe)
		return
	}
	name := e.innerToken
	if e.binding == nil {
		name = string(e.header.Token)
	}
	for token, earlier := range g.observations {
		if earlier.name == name {
			g.forget(earlier)
			e.innerToken = token // by which its handler knows a cancellation
		}
	}
	if !registers(*request) {
		return
	}
	if len(g.observations) >= maxObservations {
		request.Options = coapmsg.Without(request.Options, message.Observe)
		return
	}
	// A token of its own, so that no earlier registration's handler can write to it.
	e.observation, e.innerToken = &observation{gate: g, name: name, registration: e, lastID: -1}, string(secret.Bytes(message.MaxTokenSize))
	e.observation.ctx, e.observation.end = context.WithCancel(context.WithValue(g.peer.ctx, observationKey{}, e.observation))
	g.observations[e.innerToken] = e.observation
	g.peer.observing.Store(true)
}

// noticeResponse follows RFC 7641 §3.2: a response without Observe is the last.
func (g *gate) noticeResponse(e *exchange, response message.Message) {
	if !response.Options.HasOption(message.Observe) {
		g.forget(e.observation)
	}
}

// noticeReset follows RFC 7641 §3.6.
func (g *gate) noticeReset(m message.Message) {
	g.mu.Lock()
	defer g.mu.Unlock()
	for _, observed := range g.observations {
		if m.Type == message.Reset && observed.lastID == m.MessageID {
			g.forget(observed)
		}
	}
}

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

func (o *observation) admitted(ctx context.Context) error {
	if check := o.check.Load(); check != nil {
		return (*check)(ctx)
	}
	return nil
}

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
	o.lastID, o.registration.answered = m.MessageID, true
	g.noticeResponse(o.registration, m)
	if g.reaches(g.reach.verified) { // which it does not while a DTLS session is at a new address
		g.send(datagram, g.reach.verified)
	}
	return nil
}

// refuse tells the client that the observation is over (RFC 9200 §5.10.3).
func (o *observation) refuse(cause error) {
	code := codes.Unauthorized
	if refusal := core.AsError(cause); refusal.Code == core.TemporarilyUnavailable || refusal.Code == core.ServerError {
		code = codes.ServiceUnavailable
	}
	_ = o.send(message.Message{Type: message.NonConfirmable, Code: code, MessageID: o.gate.peer.coap.GetMessageID()})
}

// review ends the observations whose rights have gone, without waiting for their next notification or for an issuer.
func (g *gate) review() {
	for _, observed := range g.allObservations() {
		done, cancel := context.WithCancel(observed.ctx)
		cancel()
		if err := observed.admitted(done); err != nil && (core.AsError(err).Code != core.TemporarilyUnavailable || core.AsError(err).Reason == core.CutOff) {
			observed.refuse(err)
		}
	}
}
