package coap

import (
	"context"
	"encoding/binary"
	"errors"
	"io"
	"runtime/debug"
	"slices"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"
	"github.com/plgd-dev/go-coap/v3/message/pool"
	"github.com/plgd-dev/go-coap/v3/mux"
	"github.com/plgd-dev/go-coap/v3/net/responsewriter"

	"github.com/edgeauth/edgeauth/internal/wire/coapmsg"
)

type callKey struct{}

// callOf returns the call of a request, or nil if another server has received it.
func callOf(r *mux.Message) *call {
	c, _ := r.Context().Value(callKey{}).(*call)
	return c
}

// invoke calls the handler through go-coap's interface.
func (c *call) invoke(ctx context.Context) (message.Message, error) {
	messages := c.peer.socket.messages
	token := binary.BigEndian.AppendUint64(nil, c.token)
	in := messages.AcquireMessage(ctx)
	defer messages.ReleaseMessageIfNotHijacked(in, in.Generation())
	request := c.request
	request.Token = token
	in.SetMessage(request)

	out := messages.AcquireMessage(c.peer.context())
	out.SetToken(token)
	w := responsewriter.New(out, conn{c.peer}, c.request.Options...)
	c.peer.socket.handler(w, in)
	defer messages.ReleaseMessage(w.Message())
	return responseFrom(w.Message())
}

// logPanic recovers from a panic. It then sets response, which may be nil, to 5.00.
func (c *call) logPanic(response *message.Message) {
	cause := recover()
	if cause == nil {
		return
	}
	c.peer.socket.config.Logger.Error("CoAP handler panicked", "cause", cause, "stack", string(debug.Stack()))
	if response != nil {
		*response = message.Message{Code: codes.InternalServerError}
	}
}

// responseFrom copies a handler's response out of go-coap's pool.
func responseFrom(m *pool.Message) (message.Message, error) {
	if coapmsg.IsRequest(m.Code()) {
		return message.Message{}, errors.New("its code is that of a request")
	}
	body, err := bodyOf(m)
	if err != nil {
		return message.Message{}, err
	}
	options := slices.Clone(m.Options())
	for i := range options {
		options[i].Value = slices.Clone(options[i].Value)
	}
	return message.Message{Type: m.Type(), Code: m.Code(), Options: options, Payload: body}, nil
}

// bodyOf is go-coap's ReadBody without its buffer of at least 1 KB.
func bodyOf(m *pool.Message) ([]byte, error) {
	size, err := m.BodySize()
	if err != nil || size == 0 {
		return nil, err
	}
	if _, err := m.Body().Seek(0, io.SeekStart); err != nil {
		return nil, err
	}
	body := make([]byte, size)
	_, err = io.ReadFull(m.Body(), body)
	return body, err
}
