package coapconn

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"
	"github.com/plgd-dev/go-coap/v3/message/pool"
	"github.com/plgd-dev/go-coap/v3/net/blockwise"
	udp "github.com/plgd-dev/go-coap/v3/udp/client"

	"github.com/edgeauth/edgeauth/internal/secret"
	"github.com/edgeauth/edgeauth/internal/wire/coapmsg"
)

const (
	// MaxTransmitWait is from RFC 7252 §4.8.2.
	MaxTransmitWait = 93 * time.Second
	maxBodyBytes    = 16 << 20
)

var (
	// ErrUnprotected means that an error response came in clear on an OSCORE connection. An attacker may have sent it.
	ErrUnprotected = errors.New(
		"the OSCORE request was refused in clear, as by a server that does not know its context")
	// ErrBlocks means that a block-wise transfer failed, but the association still works.
	ErrBlocks  = errors.New("the response's blocks do not fit together")
	errChanged = fmt.Errorf("%w: the resource has changed", ErrBlocks)
)

// Do sends a request and returns its whole response, both block-wise if necessary (RFC 7959).
// It replaces go-coap's block-wise client, which retransmits only the first block.
func Do(ctx context.Context, conn *udp.Conn, request message.Message) (message.Message, error) {
	if below, ok := conn.NetConn().(*calls); ok {
		select {
		case below.transfers <- struct{}{}:
			defer func() { <-below.transfers }()
		case <-ctx.Done():
			return message.Message{}, ctx.Err()
		}
		// A Request-Tag keeps the blocks of concurrent requests apart (RFC 9175 §3).
		if request.Code != codes.GET {
			tag := binary.BigEndian.AppendUint16(nil, uint16(below.tags.Add(1)))
			request.Options = coapmsg.With(request.Options, message.RequestTag, tag)
		}
	}
	send := roundTrip
	if len(request.Payload) > int(blockwise.SZX1024.Size()) {
		send = upload
	}
	first, err := send(ctx, conn, request)
	if err != nil {
		return message.Message{}, err
	}
	return download(ctx, conn, request, first)
}

// A block is the value of a Block1 or Block2 option, with the block's number converted to an offset in bytes.
type block struct {
	size   blockwise.SZX
	offset int
	more   bool
}

// withBlock returns a copy of options in which the option id has the value b.
func withBlock(options message.Options, id message.OptionID, b block) (message.Options, error) {
	value, err := blockwise.EncodeBlockOption(b.size, int64(b.offset)/b.size.Size(), b.more)
	if err != nil {
		return nil, err
	}
	encoded := bytes.TrimLeft([]byte{byte(value >> 16), byte(value >> 8), byte(value)}, "\x00")
	return coapmsg.With(options, id, encoded), nil
}

// blockOf reads the option id. A message without that option is the first and only block.
func blockOf(m message.Message, id message.OptionID) block {
	value, err := m.Options.GetUint32(id)
	if err != nil {
		return block{size: blockwise.SZX1024}
	}
	size, number, more, _ := blockwise.DecodeBlockOption(value) // three bytes always decode
	size = min(size, blockwise.SZX1024)
	return block{size: size, offset: int(number * size.Size()), more: more}
}

// upload sends the request's body in blocks. It returns the response to the last block, or the first refusal.
func upload(ctx context.Context, conn *udp.Conn, request message.Message) (message.Message, error) {
	body := request.Payload
	next := block{size: blockwise.SZX1024}
	for {
		end := min(len(body), next.offset+int(next.size.Size()))
		next.more = end < len(body)
		options, err := withBlock(request.Options, message.Block1, next)
		if err != nil {
			return message.Message{}, err
		}
		request.Options = options
		request.Payload = body[next.offset:end]
		response, err := roundTrip(ctx, conn, request)
		if err != nil {
			return message.Message{}, err
		}
		if !next.more || !coapmsg.IsSuccess(response.Code) {
			return response, nil
		}
		next.offset = end
		next.size = min(next.size, blockOf(response, message.Block1).size) // the server may want smaller blocks
	}
}

// download fetches the blocks that follow first, and returns the whole response, or the refusal of a later block.
func download(ctx context.Context, conn *udp.Conn, request, first message.Message) (message.Message, error) {
	request.Options = coapmsg.Without(request.Options, message.Observe)
	if request.Code != codes.FETCH {
		request.Payload = nil
	}
	whole := first
	etag, _ := first.Options.GetBytes(message.ETag)
	latest := blockOf(first, message.Block2)
	wantedOffset := 0
	for {
		isOutOfOrder := latest.offset != wantedOffset
		isEmpty := latest.more && len(whole.Payload) == wantedOffset
		if isOutOfOrder || isEmpty || len(whole.Payload) > maxBodyBytes {
			return message.Message{}, fmt.Errorf("%w: they are out of order, empty or too many", ErrBlocks)
		}
		if !latest.more {
			whole.Options = coapmsg.Without(whole.Options, message.Block1, message.Block2)
			return whole, nil
		}
		wantedOffset = len(whole.Payload)
		options, err := withBlock(request.Options, message.Block2, block{size: latest.size, offset: wantedOffset})
		if err != nil {
			return message.Message{}, err
		}
		request.Options = options
		response, err := roundTrip(ctx, conn, request)
		if err != nil {
			return message.Message{}, err
		}
		if !coapmsg.IsSuccess(response.Code) {
			return response, nil
		}
		if tag, _ := response.Options.GetBytes(message.ETag); !bytes.Equal(tag, etag) {
			return message.Message{}, errChanged
		}
		whole.Payload = append(whole.Payload, response.Payload...)
		latest = blockOf(response, message.Block2)
	}
}

// roundTrip sends one message and returns its response.
// It sets a time limit, because go-coap waits forever after its last retransmission.
func roundTrip(ctx context.Context, conn *udp.Conn, request message.Message) (message.Message, error) {
	ctx, cancel := context.WithTimeout(ctx, MaxTransmitWait)
	defer cancel()
	out := toPool(ctx, conn, request)
	defer conn.ReleaseMessage(out)
	in, err := conn.Do(out)
	if err != nil {
		return message.Message{}, err
	}
	defer conn.ReleaseMessage(in)
	return fromPool(in)
}

// toPool copies request into a message from the pool of conn, with a new token. The caller must release it.
func toPool(ctx context.Context, conn *udp.Conn, request message.Message) *pool.Message {
	out := conn.AcquireMessage(ctx)
	out.SetCode(request.Code)
	out.SetToken(secret.Bytes(4))
	out.ResetOptionsTo(request.Options)
	if len(request.Payload) > 0 {
		out.SetBody(bytes.NewReader(request.Payload))
	}
	return out
}

// fromPool copies a response out of go-coap's pool. An unprotected response to an OSCORE request becomes an error.
func fromPool(in *pool.Message) (message.Message, error) {
	payload, err := in.ReadBody()
	if in.HasOption(unprotected) {
		if in.Code() == codes.ServiceUnavailable {
			return message.Message{}, fmt.Errorf("the server is unavailable for now: 5.03 %.60q, in clear", payload)
		}
		return message.Message{}, fmt.Errorf("%w: %v %.60q", ErrUnprotected, in.Code(), payload)
	}
	if err != nil {
		return message.Message{}, err
	}
	response := message.Message{Code: in.Code(), Payload: payload}
	for _, option := range in.Options() {
		response.Options = append(response.Options, message.Option{ID: option.ID, Value: slices.Clone(option.Value)})
	}
	return response, nil
}
