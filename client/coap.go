package client

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/url"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"
	udp "github.com/plgd-dev/go-coap/v3/udp/client"

	"github.com/edgeauth/edgeauth/internal/coapconn"
	"github.com/edgeauth/edgeauth/internal/wire/coapmsg"
)

// A CoAPRequest is sent as a confirmable message, block-wise if need be.
type CoAPRequest struct {
	// Method defaults to GET.
	Method codes.Code
	URL    string
	// Body, if there is one, is labelled with ContentFormat.
	Body          []byte
	ContentFormat message.MediaType
}

// A CoAPResponse is whole, however many blocks it came in.
type CoAPResponse struct {
	Code    codes.Code
	Options message.Options
	Body    []byte
}

// CoAP sends a request under a token: to a coaps URL over DTLS (RFC 9202), and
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
		switch isSafe := request.Method <= codes.GET || request.Method == codes.FETCH; {
		case err != nil && errors.Is(ctx.Err(), context.Canceled), errors.Is(err, coapconn.ErrBlocks):
			return nil, err
		case err != nil:
			// The server may have restarted. Other requests may still be waiting on the session, so it is replaced and not closed.
			c.sessions.at(target).Drop(session)
			// Anyone can forge that refusal, after letting the request through.
			if retried || !isSafe || !errors.Is(err, coapconn.ErrUnprotected) {
				return nil, err
			}
		case response.Code != codes.Unauthorized || retried:
			return response, nil
		default:
			c.noteClientNonce(response)
			c.tokenCache(profileOf(target)).Drop(session.token.Load())
		}
	}
}

// Observe calls notify with a resource's state and with each change of it (RFC
// 7641), one call at a time. It returns nil once the server has ended the
// observation, as it does when the token expires, and else an error or that of ctx.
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
	if err != nil || target.Scheme != "coaps" && target.Scheme != "coap" || target.Hostname() == "" {
		return nil, fmt.Errorf("%q must be a coaps or coap URL", text)
	}
	return target, nil
}

func coapAddress(u *url.URL) string {
	port := "5684"
	if u.Scheme == "coap" {
		port = "5683"
	}
	return net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), port))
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
	response, err := coapconn.Do(ctx, conn, message.Message{Code: cmp.Or(request.Method, codes.GET), Options: options, Payload: request.Body})
	if err != nil {
		return nil, fmt.Errorf("%s: %w", target, err)
	}
	return &CoAPResponse{response.Code, response.Options, response.Payload}, nil
}
