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
	if len(request.Payload) > coapmsg.MaxBlockSize {
		send = upload
	}
	first, err := send(ctx, conn, request)
	if err != nil {
		return message.Message{}, err
	}
	return download(ctx, conn, request, first)
}

// upload sends the request's body in blocks. It returns the response to the last block, or the first refusal.
func upload(ctx context.Context, conn *udp.Conn, request message.Message) (message.Message, error) {
	body := request.Payload
	if len(body) > maxBodyBytes {
		return message.Message{}, fmt.Errorf("a body can have at most %d bytes", maxBodyBytes)
	}
	next := coapmsg.Block{Size: coapmsg.MaxBlockSize}
	for {
		end := min(len(body), next.Offset+next.Size)
		next.More = end < len(body)
		request.Options = coapmsg.WithBlock(request.Options, message.Block1, next)
		request.Payload = body[next.Offset:end]
		response, err := roundTrip(ctx, conn, request)
		if err != nil {
			return message.Message{}, err
		}
		if !next.More || !coapmsg.IsSuccess(response.Code) {
			return response, nil
		}
		preferred, _ := coapmsg.BlockOf(response.Options, message.Block1) // the server may want smaller blocks
		next.Offset = end
		next.Size = min(next.Size, preferred.Size)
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
	latest, _ := coapmsg.BlockOf(first.Options, message.Block2)
	wantedOffset := 0
	for {
		isOutOfOrder := latest.Offset != wantedOffset
		isEmpty := latest.More && len(whole.Payload) == wantedOffset
		if isOutOfOrder || isEmpty || len(whole.Payload) > maxBodyBytes {
			return message.Message{}, fmt.Errorf("%w: they are out of order, empty or too many", ErrBlocks)
		}
		if !latest.More {
			whole.Options = coapmsg.Without(whole.Options, message.Block1, message.Block2)
			return whole, nil
		}
		wantedOffset = len(whole.Payload)
		wanted := coapmsg.Block{Size: latest.Size, Offset: wantedOffset}
		request.Options = coapmsg.WithBlock(request.Options, message.Block2, wanted)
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
		latest, _ = coapmsg.BlockOf(response.Options, message.Block2)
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
		return message.Message{}, explain(conn, err)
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
