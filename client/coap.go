package client

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/url"
	"strings"
	"time"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"
	"github.com/plgd-dev/go-coap/v3/options"
	coapudp "github.com/plgd-dev/go-coap/v3/udp"
	udp "github.com/plgd-dev/go-coap/v3/udp/client"
)

// maxTransmitWait is from RFC 7252 §4.8.2.
const maxTransmitWait = 93 * time.Second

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

// CoAP sends a request to a coaps URL over a DTLS session that a token's key has
// opened (RFC 9202), and keeps the session for the next one. After a 4.01 it
// tries once more with a new token. A coap URL gets the request with no token.
// If ctx has no deadline, an exchange is given up after 93 s.
func (c *Client) CoAP(ctx context.Context, request CoAPRequest) (*CoAPResponse, error) {
	target, err := url.Parse(request.URL)
	if err != nil || target.Scheme != "coaps" && target.Scheme != "coap" || target.Hostname() == "" {
		return nil, fmt.Errorf("%q must be a coaps or coap URL", request.URL)
	}
	if target.Scheme == "coap" {
		return sendPlain(ctx, target, request)
	}
	for retried := false; ; retried = true {
		session, err := c.session(ctx, coapAddress(target))
		if err != nil {
			return nil, err
		}
		response, err := send(ctx, session.conn, target, request)
		if err != nil {
			// A server that has restarted ignores the old session's records. Other
			// requests may still be waiting on it, so it is replaced and not closed.
			c.sessions.at(coapAddress(target)).Drop(session)
			return nil, err
		}
		if response.Code != codes.Unauthorized || retried {
			return response, nil
		}
		c.coapToken.Drop(session.token)
	}
}

func coapAddress(u *url.URL) string {
	port := "5684"
	if u.Scheme == "coap" {
		port = "5683"
	}
	return net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), port))
}

func sendPlain(ctx context.Context, target *url.URL, request CoAPRequest) (*CoAPResponse, error) {
	conn, err := coapudp.Dial(coapAddress(target), options.WithErrors(func(error) {}))
	if err != nil {
		return nil, err
	}
	defer func() { _ = conn.Close() }()
	return send(ctx, conn, target, request)
}

func send(ctx context.Context, conn *udp.Conn, target *url.URL, request CoAPRequest) (*CoAPResponse, error) {
	// go-coap waits for ever once its retransmissions have run out.
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	if _, bounded := ctx.Deadline(); !bounded {
		defer time.AfterFunc(maxTransmitWait, cancel).Stop()
	}
	out, err := conn.NewGetRequest(ctx, "")
	if err != nil {
		return nil, err
	}
	defer conn.ReleaseMessage(out)
	out.SetCode(cmp.Or(request.Method, codes.GET))
	// RFC 7252 §6.4
	for id, parts := range map[message.OptionID][]string{
		message.URIPath: splitUnlessEmpty(strings.TrimPrefix(target.EscapedPath(), "/"), "/"), message.URIQuery: splitUnlessEmpty(target.RawQuery, "&"),
	} {
		for _, part := range parts {
			value, err := url.PathUnescape(part)
			if err != nil || len(value) > 255 {
				return nil, errors.New("a part of the URL is badly escaped, or longer than 255 bytes")
			}
			out.AddOptionString(id, value)
		}
	}
	if len(request.Body) > 0 {
		out.SetContentFormat(request.ContentFormat)
		out.SetBody(bytes.NewReader(request.Body))
	}
	in, err := conn.Do(out)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", target, err)
	}
	defer conn.ReleaseMessage(in)
	response := &CoAPResponse{Code: in.Code()}
	if response.Options, err = in.Options().Clone(); err == nil {
		response.Body, err = in.ReadBody()
	}
	return response, err
}

func splitUnlessEmpty(text, separator string) []string {
	if text == "" {
		return nil
	}
	return strings.Split(text, separator)
}
