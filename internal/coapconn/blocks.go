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
	// ErrUnprotected is the cause of an error that came in clear on an OSCORE connection, and that anyone may have sent.
	ErrUnprotected = errors.New("the OSCORE request was refused in clear, as by a server that does not know its context")
	// ErrBlocks is the cause of a transfer that failed while the association held.
	ErrBlocks  = errors.New("the response's blocks do not fit together")
	errChanged = fmt.Errorf("%w: the resource has changed", ErrBlocks)
)

// Do sends a request and returns its whole response, both block-wise if need be
// (RFC 7959). go-coap's own client sends each block but the first only once.
func Do(ctx context.Context, conn *udp.Conn, request message.Message) (response message.Message, err error) {
	if below, ok := conn.NetConn().(*calls); ok {
		select {
		case below.transfers <- struct{}{}:
			defer func() { <-below.transfers }()
		case <-ctx.Done():
			return response, ctx.Err()
		}
		// It keeps the blocks of concurrent requests apart (RFC 9175 §3).
		if request.Code != codes.GET {
			request.Options = coapmsg.With(request.Options, message.RequestTag, binary.BigEndian.AppendUint16(nil, uint16(below.tags.Add(1))))
		}
	}
	if len(request.Payload) <= int(blockwise.SZX1024.Size()) {
		response, err = roundTrip(ctx, conn, request)
	} else {
		response, err = upload(ctx, conn, request)
	}
	if err != nil {
		return response, err
	}
	return download(ctx, conn, request, response)
}

func withBlock(options message.Options, id message.OptionID, size blockwise.SZX, offset int, more bool) (message.Options, error) {
	value, err := blockwise.EncodeBlockOption(size, int64(offset)/size.Size(), more)
	return coapmsg.With(options, id, bytes.TrimLeft([]byte{byte(value >> 16), byte(value >> 8), byte(value)}, "\x00")), err
}

// blockOf takes a message without the option for the only block.
func blockOf(m message.Message, id message.OptionID) (size blockwise.SZX, offset int, more bool) {
	value, err := m.Options.GetUint32(id)
	if err != nil {
		return blockwise.SZX1024, 0, false
	}
	size, number, more, _ := blockwise.DecodeBlockOption(value) // three bytes always decode
	size = min(size, blockwise.SZX1024)
	return size, int(number * size.Size()), more
}

func upload(ctx context.Context, conn *udp.Conn, request message.Message) (response message.Message, err error) {
	body, size := request.Payload, blockwise.SZX1024
	for offset := 0; ; offset += len(request.Payload) {
		request.Payload = body[offset:min(len(body), offset+int(size.Size()))]
		more := offset+len(request.Payload) < len(body)
		if request.Options, err = withBlock(request.Options, message.Block1, size, offset, more); err != nil {
			return response, err
		}
		if response, err = roundTrip(ctx, conn, request); err != nil || !more || !coapmsg.IsSuccess(response.Code) {
			return response, err
		}
		wanted, _, _ := blockOf(response, message.Block1)
		size = min(size, wanted)
	}
}

// download adds the further blocks to the first.
func download(ctx context.Context, conn *udp.Conn, request, whole message.Message) (_ message.Message, err error) {
	request.Options = coapmsg.Without(request.Options, message.Observe)
	if request.Code != codes.FETCH {
		request.Payload = nil
	}
	etag, _ := whole.Options.GetBytes(message.ETag)
	size, offset, more := blockOf(whole, message.Block2)
	for had := 0; ; {
		switch {
		case offset != had || more && len(whole.Payload) == had || len(whole.Payload) > maxBodyBytes:
			return whole, fmt.Errorf("%w: they are out of order, empty or too many", ErrBlocks)
		case !more:
			whole.Options = coapmsg.Without(whole.Options, message.Block1, message.Block2)
			return whole, nil
		}
		had = len(whole.Payload)
		if request.Options, err = withBlock(request.Options, message.Block2, size, had, false); err != nil {
			return whole, err
		}
		block, err := roundTrip(ctx, conn, request)
		if err != nil || !coapmsg.IsSuccess(block.Code) {
			return block, err
		}
		if tag, _ := block.Options.GetBytes(message.ETag); !bytes.Equal(tag, etag) {
			return whole, errChanged
		}
		whole.Payload = append(whole.Payload, block.Payload...)
		size, offset, more = blockOf(block, message.Block2)
	}
}

// roundTrip has a time limit because go-coap waits for ever once its retransmissions have run out.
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

func fromPool(in *pool.Message) (response message.Message, err error) {
	response.Code = in.Code()
	for _, option := range in.Options() {
		response.Options = append(response.Options, message.Option{ID: option.ID, Value: slices.Clone(option.Value)})
	}
	if response.Payload, err = in.ReadBody(); in.HasOption(unprotected) && in.Code() == codes.ServiceUnavailable {
		return message.Message{}, fmt.Errorf("the server is unavailable for now: 5.03 %.60q, in clear", response.Payload)
	} else if in.HasOption(unprotected) {
		return message.Message{}, fmt.Errorf("%w: %v %.60q", ErrUnprotected, in.Code(), response.Payload)
	}
	return response, err
}
