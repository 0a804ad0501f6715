package client

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net/url"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"
	udp "github.com/plgd-dev/go-coap/v3/udp/client"

	"github.com/edgeauth/edgeauth/internal/association"
	"github.com/edgeauth/edgeauth/internal/coapconn"
	"github.com/edgeauth/edgeauth/internal/wire/coapmsg"
)

// A CoAPRequest is sent as a confirmable message, block-wise if necessary.
type CoAPRequest struct {
	// Method defaults to GET.
	Method codes.Code
	URL    string
	// Body, if there is one, is labelled with ContentFormat.
	Body          []byte
	ContentFormat message.MediaType
	// Options are further options, such as Accept. They replace any of the same number from URL and ContentFormat.
	Options message.Options
}

// A CoAPResponse has the whole body, even if that came in several blocks.
type CoAPResponse struct {
	Code    codes.Code
	Options message.Options
	Body    []byte
}

// CoAP sends a request with an access token: to a coaps URL over DTLS (RFC 9202), and
// to a coap URL with OSCORE (RFC 9203). It keeps the association for the next
// request, and after a 4.01 tries once more with a new token. A message that
// gets no answer is given up after 93 s.
func (c *Client) CoAP(ctx context.Context, request CoAPRequest) (*CoAPResponse, error) {
	target, err := parseCoAPURL(request.URL)
	if err != nil {
		return nil, err
	}
	for retried := false; ; retried = true {
		session, err := c.session(ctx, target)
		if err != nil {
			return nil, err
		}
		response, err := send(ctx, session.conn, target, request)
		if err != nil {
			associationWorks := errors.Is(ctx.Err(), context.Canceled) || errors.Is(err, coapconn.ErrBlocks)
			if associationWorks {
				return nil, err
			}
			// The server may have restarted. Other requests may still be waiting on the session,
			// so it is replaced and not closed.
			c.sessions.at(target).Drop(session)
			// An attacker can let a request through and then forge an unprotected refusal.
			// So only a request that may run twice is repeated.
			isSafe := coapmsg.IsSafe(cmp.Or(request.Method, codes.GET))
			if retried || !isSafe || !errors.Is(err, coapconn.ErrUnprotected) {
				return nil, err
			}
			continue
		}
		if response.Code != codes.Unauthorized || retried {
			return response, nil
		}
		c.noteClientNonce(readRefusal(response.Body))
		c.coapTokens.of(association.ProfileOf(target)).Drop(session.token.Load())
	}
}

// Observe calls notify with a resource's state and with each change of it (RFC
// 7641), one call at a time. It returns nil once the server has ended the
// observation, as it does when the token expires. Otherwise it returns an error,
// which is that of ctx if ctx has ended.
func (c *Client) Observe(ctx context.Context, resource string, notify func(*CoAPResponse)) error {
	target, err := parseCoAPURL(resource)
	if err != nil {
		return err
	}
	session, err := c.session(ctx, target)
	if err != nil {
		return err
	}
	options, err := coapmsg.Locate(target)
	if err != nil {
		return err
	}
	err = coapconn.Observe(ctx, session.conn, options, func(m message.Message) error {
		notify(&CoAPResponse{m.Code, m.Options, m.Payload})
		return nil
	})
	if errors.Is(err, coapconn.ErrUnprotected) {
		c.sessions.at(target).Drop(session)
	}
	return err
}

func parseCoAPURL(text string) (*url.URL, error) {
	target, err := url.Parse(text)
	if err != nil || association.ProfileOf(target) == "" || target.Hostname() == "" {
		return nil, fmt.Errorf("%q must be a coaps or coap URL", text)
	}
	return target, nil
}

func send(ctx context.Context, conn *udp.Conn, target *url.URL, request CoAPRequest) (*CoAPResponse, error) {
	options, err := coapmsg.Locate(target)
	if err != nil {
		return nil, err
	}
	if len(request.Body) > 0 {
		format := binary.BigEndian.AppendUint16(nil, uint16(request.ContentFormat))
		options = coapmsg.With(options, message.ContentFormat, bytes.TrimLeft(format, "\x00"))
	}
	for _, option := range request.Options {
		options = coapmsg.Without(options, option.ID)
	}
	for _, option := range request.Options {
		options = options.Add(option)
	}
	m := message.Message{Code: cmp.Or(request.Method, codes.GET), Options: options, Payload: request.Body}
	response, err := coapconn.Do(ctx, conn, m)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", target, err)
	}
	return &CoAPResponse{response.Code, response.Options, response.Payload}, nil
}
