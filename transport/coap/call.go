package coap

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"
	"github.com/plgd-dev/go-coap/v3/net/responsewriter"

	"github.com/edgeauth/edgeauth/internal/handoff"
	"github.com/edgeauth/edgeauth/internal/wire/coapmsg"
)

// ackDelay is how long a response may take and still be piggybacked. After that the client gets an empty ACK, well
// before it would retransmit at 2 s (RFC 7252 §4.8, §5.2.2).
const ackDelay = 500 * time.Millisecond

var errNoExchange = errors.New("the message belongs to no open request or observation")

// A call is one run of a handler. It is a handoff.Task.
type call struct {
	peer     *peer
	exchange *exchange
	// request is whole, also if it came in blocks. Only Run uses it, and drops it when the handler has returned.
	request message.Message
	// withheld is the response of an earlier run, or nil.
	withheld *keptResponse
	// target is a digest of the path and the query, if the request is unsafe.
	target digest
	// token is the CoAP token (a request ID, not an access token) that the handler sees, and writes later messages
	// with. It is a serial, because clients reuse their own tokens, and OSCORE does not protect them. A late response
	// could otherwise be bound to another request.
	token uint64
	responseBlocks
	// observation is set if the request has registered one, and isCancellation if it has cancelled one.
	observation    *observation
	isCancellation bool
	// checks are the access checks that the request has passed.
	checks atomic.Pointer[accessCheck]

	// The peer's lock guards the rest. hasReturned is set once the handler has returned.
	hasReturned bool
	// returned is closed then. It is made only if something waits for that.
	returned chan struct{}
	// ackTimer sends the empty ACK.
	ackTimer *time.Timer
}

// newCall returns the call for a whole request. The caller holds the lock.
func (p *peer) newCall(e *exchange, request message.Message) *call {
	c := &call{
		peer:           p,
		exchange:       e,
		request:        request,
		token:          p.socket.serial.Add(1),
		responseBlocks: responseBlocksOf(p.name, request),
	}
	if c.lastBlock != nil {
		c.request.Options = coapmsg.Without(request.Options, message.Block1, message.Size1)
	}
	if !e.isSafe {
		c.target = digestOf([]byte(coapmsg.LocalPart(request.Options)))
	}
	c.noticeObserve()
	return c
}

// start returns c if the read loop should run it, and otherwise runs it in a new goroutine. The caller holds the lock.
func (c *call) start() handoff.Task {
	p, e := c.peer, c.exchange
	var previous *call
	if p.running.Load() > 0 {
		previous = p.exchanges.findCall(c.mustFollow)
	}
	e.call = c
	p.running.Add(1)
	e.lane.running.Add(1)
	if previous == nil && e.lane.isQuick() {
		return c
	}
	c.ackTimer = time.AfterFunc(ackDelay, c.acknowledge)
	if previous == nil {
		go c.Run()
		return nil
	}
	turn := previous.whenReturned()
	go func() {
		<-turn
		c.Run()
	}()
	return nil
}

// whenReturned returns a channel that is closed once the handler's response has been sent. The handler must still be
// running, and the caller holds the lock.
func (c *call) whenReturned() <-chan struct{} {
	if c.returned == nil {
		c.returned = make(chan struct{})
	}
	return c.returned
}

// mustFollow reports whether c has to wait for an earlier call. A peer's changes to one resource keep their order.
func (c *call) mustFollow(earlier *call) bool {
	areBothUnsafe := !c.exchange.isSafe && !earlier.exchange.isSafe
	return areBothUnsafe && !earlier.hasReturned && c.target == earlier.target
}

// Run gets the response, and sends it.
func (c *call) Run() {
	ctx := c.peer.context()
	if c.observation != nil {
		ctx = c.observation.ctx
	}
	ctx, afterWrite := responsewriter.WithPostWriteCallbacks(context.WithValue(ctx, callKey{}, c))
	started := time.Now()
	response := c.respond(ctx)
	c.exchange.lane.noticeDuration(time.Since(started))
	c.request = message.Message{}
	c.finish(response)
	defer c.logPanic(nil)
	afterWrite()
}

// Overrun treats a call that the read loop has started as a slow one.
func (c *call) Overrun() {
	c.exchange.lane.noticeDuration(handoff.Limit)
	c.peer.mu.Lock()
	defer c.peer.mu.Unlock()
	if !c.hasReturned {
		c.ackTimer = time.AfterFunc(ackDelay, c.acknowledge)
	}
}

func (c *call) acknowledge() {
	c.peer.mu.Lock()
	defer c.peer.mu.Unlock()
	c.peer.acknowledge(c.exchange)
}

// respond returns the block of the response that the request asks for. Its code is Empty if the handler has set none.
func (c *call) respond(ctx context.Context) (response message.Message) {
	defer c.logPanic(&response)
	if kept, found := c.fromEarlierRun(ctx); found {
		return kept
	}
	whole, err := c.invoke(ctx)
	if err != nil {
		c.peer.socket.config.Logger.Error("CoAP handler's response cannot be sent", "error", err)
		return message.Message{Code: codes.InternalServerError}
	}
	return c.split(whole, c.wanted)
}

// fromEarlierRun answers a request that has run before: one that was challenged, or that asks for a later block. If the
// response is gone or no longer allowed, a safe request runs again. Any other must not, and is refused.
func (c *call) fromEarlierRun(ctx context.Context) (response message.Message, found bool) {
	if c.withheld == nil && c.wanted.Offset == 0 {
		return response, false
	}
	kept := c.withheld
	if kept == nil {
		kept = c.keptBlock()
	}
	refusal := diagnostic(codes.RequestEntityIncomplete, "the response is no longer kept")
	if kept != nil {
		err := kept.checks.runAll(ctx)
		if err == nil {
			c.checks.Store(kept.checks)
			return kept.Message, true
		}
		refusal = message.Message{Code: codeOfRefusal(err)}
	}
	if c.exchange.isSafe {
		return response, false
	}
	return refusal, true
}

// finish sends what the handler has returned. Without a response, the handler may write one later.
func (c *call) finish(response message.Message) {
	p, e := c.peer, c.exchange
	p.mu.Lock()
	defer p.mu.Unlock()
	c.hasReturned = true
	p.running.Add(-1)
	e.lane.running.Add(-1)
	if c.ackTimer != nil {
		c.ackTimer.Stop()
	}
	if c.returned != nil {
		defer close(c.returned)
	}
	if p.hasEnded && p.running.Load() == 0 {
		p.cancel()
	}
	switch {
	case e.isAnswered:
		e.call = nil
		if c.observation != nil && response.Code != codes.Empty && !continuesObservation(response) {
			_, _ = c.observation.send(response)
		}
	case response.Code == codes.Empty:
		p.acknowledge(e)
	default:
		c.answer(response)
	}
}

// answer sends the first response to the request. The caller holds the lock.
func (c *call) answer(response message.Message) *transmission {
	if c.hasReturned {
		c.exchange.call = nil
	}
	if c.observation == nil || !c.observation.noticeResponse(response) {
		response.Options = withoutObserve(response.Options)
	}
	if c.lastBlock != nil && coapmsg.IsSuccess(response.Code) {
		response = withBlock1(response, *c.lastBlock)
	}
	c.exchange.response.checks = c.checks.Load()
	return c.peer.answer(c.exchange, response)
}

// write sends a response or a notification that a handler has written to its connection. It returns the transmission
// if the client has to acknowledge it.
func (c *call) write(whole message.Message) (*transmission, error) {
	if c.observation != nil {
		return c.observation.write(whole)
	}
	// A handler that takes this for an observation must learn that it is none.
	if whole.Options.HasOption(message.Observe) {
		_, _ = c.writeResponse(whole)
		return nil, errNoExchange
	}
	return c.writeResponse(whole)
}

func (c *call) writeResponse(whole message.Message) (*transmission, error) {
	response := c.split(whole, c.wanted)
	c.peer.mu.Lock()
	defer c.peer.mu.Unlock()
	if c.exchange.isAnswered || c.peer.hasEnded {
		return nil, errNoExchange
	}
	return c.answer(response), nil
}
