package oscore

import (
	"github.com/plgd-dev/go-coap/v3/message"

	"github.com/edgeauth/edgeauth/internal/wire/coapmsg"
)

// A Call is a client's binding of responses to one request (§7.1). It is not safe for concurrent use.
type Call struct {
	context   *Context
	partialIV []byte
	observes  bool
	// over is set by the one response that a request gets, or by the last of an observation.
	over bool
	// nextRank is the least that a notification must have. One without a Partial IV ranks lowest (§7.4.1).
	nextRank uint64
}

// Protect seals a request (§8.1).
func (c *Context) Protect(request message.Message) (message.Message, *Call, error) {
	partialIV, err := c.nextPartialIV()
	if err != nil {
		return message.Message{}, nil, err
	}
	header := Header{PartialIV: partialIV, IDContext: c.sentIDContext, KeyID: append([]byte{}, c.senderID...)}
	outer, err := c.seal(request, header, c.nonce(c.senderID, partialIV), associatedData(c.senderID, partialIV))
	return outer, &Call{context: c, partialIV: partialIV, observes: request.Options.HasOption(message.Observe)}, err
}

// Open decrypts a response (§8.4). A notification gets an Observe value that follows its Partial IV.
func (call *Call) Open(outer message.Message) (message.Message, error) {
	header, err := ReadHeader(outer)
	if err != nil {
		return message.Message{}, err
	}
	c := call.context
	nonce, rank := c.nonce(c.senderID, call.partialIV), uint64(0)
	if header.PartialIV != nil {
		nonce, rank = c.nonce(c.recipientID, header.PartialIV), 1+decodePartialIV(header.PartialIV)
	}
	response, err := c.open(outer, nonce, associatedData(c.senderID, call.partialIV))
	notifies := response.Options.HasOption(message.Observe)
	switch {
	case err != nil:
		return message.Message{}, err
	case coapmsg.IsRequest(response.Code) || notifies && !call.observes:
		return message.Message{}, ErrMalformed
	case call.over || rank < call.nextRank:
		return message.Message{}, ErrReplay
	}
	call.over, call.nextRank = !notifies, rank+1
	if notifies {
		response.Options = coapmsg.With(response.Options, message.Observe, []byte{byte(rank >> 16), byte(rank >> 8), byte(rank)})
	}
	return response, nil
}
