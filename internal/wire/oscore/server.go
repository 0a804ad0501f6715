package oscore

import (
	"errors"
	"math"
	"slices"
	"sync/atomic"

	"github.com/plgd-dev/go-coap/v3/message"

	"github.com/edgeauth/edgeauth/internal/wire/coapmsg"
)

// ErrUnsynchronized means that the request must be shown to be fresh first, with an Echo option.
var ErrUnsynchronized = errors.New("the replay window has been lost")

// An Exchange binds a server's responses to one request (§7.1).
type Exchange struct {
	context   *Context
	partialIV []byte
	// observes is set if the request has an Observe option.
	observes bool
	// nonceIsFree lets one response use the request's nonce, and only once the request is known to be no replay.
	nonceIsFree atomic.Bool
}

// OpenRequest decrypts a request (§8.2). It may be a replay until [Exchange.Accept] says otherwise.
func (c *Context) OpenRequest(outer message.Message, header Header) (message.Message, *Exchange, error) {
	switch {
	case header.PartialIV == nil || header.KeyID == nil:
		return message.Message{}, nil, ErrMalformed
	case string(header.KeyID) != c.recipientID:
		return message.Message{}, nil, ErrNoContext
	}
	nonce := c.nonce(c.recipientID, header.PartialIV)
	request, err := c.decrypt(outer, nonce, associatedData(c.recipientID, header.PartialIV))
	if err != nil {
		return message.Message{}, nil, err
	}
	if !coapmsg.IsRequest(request.Code) {
		return message.Message{}, nil, ErrMalformed
	}
	observes := request.Options.HasOption(message.Observe)
	return request, &Exchange{context: c, partialIV: slices.Clone(header.PartialIV), observes: observes}, nil
}

// IsReplay reports whether the replay window rejects the request. It does not change the window.
func (e *Exchange) IsReplay() bool {
	c := e.context
	c.mu.Lock()
	defer c.mu.Unlock()
	return !c.window.isFresh(decodePartialIV(e.partialIV))
}

// Accept enters the request into the replay window, or returns ErrReplay or ErrUnsynchronized.
func (e *Exchange) Accept() error {
	c := e.context
	number := decodePartialIV(e.partialIV)
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case c.window.lost:
		return ErrUnsynchronized
	case !c.window.isFresh(number):
		return ErrReplay
	}
	c.window.mark(number)
	e.nonceIsFree.Store(true)
	return nil
}

// Synchronize restores a lost replay window: every number below that of this request counts as received
// (Appendix B.1.2). The caller must know that the request is fresh.
func (e *Exchange) Synchronize() {
	c := e.context
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.window.lost {
		c.window = window{highest: decodePartialIV(e.partialIV), seen: math.MaxUint64 - 1}
	}
}

// Protect encrypts a response or a notification (§8.3). The first notification could go without a Partial IV, but
// aiocoap would then drop later ones, and uoscore would refuse it.
func (e *Exchange) Protect(response message.Message) (message.Message, error) {
	c := e.context
	associated := associatedData(c.recipientID, e.partialIV)
	if !e.observes && e.nonceIsFree.Swap(false) {
		return c.encrypt(response, Header{}, c.nonce(c.recipientID, e.partialIV), associated)
	}
	partialIV, err := c.nextPartialIV()
	if err != nil {
		return message.Message{}, err
	}
	return c.encrypt(response, Header{PartialIV: partialIV}, c.nonce(c.senderID, partialIV), associated)
}
