package oscore

import (
	"github.com/plgd-dev/go-coap/v3/message"

	"github.com/edgeauth/edgeauth/internal/wire/coapmsg"
)

// A Call binds responses to one request of a client (§7.1). It is not safe for concurrent use.
type Call struct {
	context   *Context
	partialIV []byte
	observes  bool
	// over is set once the only response to a request, or the last notification of an observation, has come.
	over bool
	// nextRank is the lowest rank that the next notification may have. The rank is the Partial IV plus one,
	// or zero without a Partial IV (§7.4.1).
	nextRank uint64
}

// Protect encrypts a request (§8.1).
func (c *Context) Protect(request message.Message) (message.Message, *Call, error) {
	partialIV, err := c.nextPartialIV()
	if err != nil {
		return message.Message{}, nil, err
	}
	header := Header{PartialIV: partialIV, IDContext: c.sentIDContext, KeyID: append([]byte{}, c.senderID...)}
	outer, err := c.encrypt(request, header, c.nonce(c.senderID, partialIV), associatedData(c.senderID, partialIV))
	if err != nil {
		return message.Message{}, nil, err
	}
	return outer, &Call{context: c, partialIV: partialIV, observes: request.Options.HasOption(message.Observe)}, nil
}

// Open decrypts a response (§8.4). A notification gets an Observe value that grows with its Partial IV.
func (call *Call) Open(outer message.Message) (message.Message, error) {
	header, err := ReadHeader(outer)
	if err != nil {
		return message.Message{}, err
	}
	c := call.context
	nonce := c.nonce(c.senderID, call.partialIV)
	var rank uint64
	if header.PartialIV != nil {
		nonce = c.nonce(c.recipientID, header.PartialIV)
		rank = 1 + decodePartialIV(header.PartialIV)
	}
	response, err := c.decrypt(outer, nonce, associatedData(c.senderID, call.partialIV))
	if err != nil {
		return message.Message{}, err
	}
	isNotification := response.Options.HasOption(message.Observe)
	if coapmsg.IsRequest(response.Code) || isNotification && !call.observes {
		return message.Message{}, ErrMalformed
	}
	if call.over || rank < call.nextRank {
		return message.Message{}, ErrReplay
	}
	call.over = !isNotification
	call.nextRank = rank + 1
	if isNotification {
		observeValue := []byte{byte(rank >> 16), byte(rank >> 8), byte(rank)}
		response.Options = coapmsg.With(response.Options, message.Observe, observeValue)
	}
	return response, nil
}
