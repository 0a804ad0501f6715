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
	"github.com/plgd-dev/go-coap/v3/message/pool"
	udp "github.com/plgd-dev/go-coap/v3/udp/client"

	"github.com/edgeauth/edgeauth/internal/coapconn"
	"github.com/edgeauth/edgeauth/internal/coapmsg"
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

var errUnprotected = errors.New("the OSCORE request was refused in clear, as by a server that does not know its context")

// CoAP sends a request under a token: to a coaps URL over DTLS (RFC 9202), and
// to a coap URL with OSCORE (RFC 9203). It keeps the association for the next
// request, and after a 4.01 tries once more with a new token. If ctx has no
// deadline, an exchange is given up after 93 s.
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
		case err != nil:
			// The server may have restarted. Other requests may still be waiting on the session, so it is replaced and not closed.
			c.sessions.at(target).Drop(session)
			// Anyone can forge that refusal, after letting the request through.
			if retried || !isSafe || !errors.Is(err, errUnprotected) {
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
	err = observe(ctx, session.conn, target, notify)
	if errors.Is(err, errUnprotected) {
		c.sessions.at(target).Drop(session)
	}
	return err
}

func observe(ctx context.Context, conn *udp.Conn, target *url.URL, notify func(*CoAPResponse)) error {
	watching, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	setUp, cancel := bound(ctx)
	defer cancel()
	out, err := newRequest(setUp, conn, target, CoAPRequest{})
	if err != nil {
		return err
	}
	defer conn.ReleaseMessage(out)
	out.SetObserve(0)
	// Only the newest state matters, so a slow notify misses older ones.
	latest := make(chan *CoAPResponse, 1)
	observation, err := conn.DoObserve(out, func(in *pool.Message) {
		response, err := readResponse(in)
		if err != nil {
			stop(err)
			return
		}
		for {
			select {
			case latest <- response:
				return
			case <-latest:
			}
		}
	})
	if err == nil {
		defer func() {
			farewell, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
			defer cancel()
			_ = observation.Cancel(farewell, coapmsg.Without(out.Options(), message.Observe)...)
		}()
	} else if !strings.Contains(err.Error(), "unexpected return code") { // go-coap's word for a refusal, which is on its way to latest
		return err
	}
	for {
		select {
		case response := <-latest:
			if notify(response); !response.Options.HasOption(message.Observe) {
				return nil
			}
		case <-watching.Done():
			return context.Cause(watching)
		case <-conn.Done():
			return errors.New("the association has closed")
		}
	}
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

// bound is needed because go-coap waits for ever once its retransmissions have run out.
func bound(ctx context.Context) (context.Context, context.CancelFunc) {
	if _, bounded := ctx.Deadline(); bounded {
		return context.WithCancel(ctx)
	}
	return context.WithTimeout(ctx, maxTransmitWait)
}

func send(ctx context.Context, conn *udp.Conn, target *url.URL, request CoAPRequest) (*CoAPResponse, error) {
	ctx, cancel := bound(ctx)
	defer cancel()
	out, err := newRequest(ctx, conn, target, request)
	if err != nil {
		return nil, err
	}
	defer conn.ReleaseMessage(out)
	in, err := conn.Do(out)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", target, err)
	}
	defer conn.ReleaseMessage(in)
	return readResponse(in)
}

func newRequest(ctx context.Context, conn *udp.Conn, target *url.URL, request CoAPRequest) (*pool.Message, error) {
	out, err := conn.NewGetRequest(ctx, "")
	if err != nil {
		return nil, err
	}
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
	return out, nil
}

func readResponse(in *pool.Message) (response *CoAPResponse, err error) {
	response = &CoAPResponse{Code: in.Code()}
	if response.Options, err = in.Options().Clone(); err == nil {
		response.Body, err = in.ReadBody()
	}
	if in.HasOption(coapconn.Unprotected) {
		return nil, fmt.Errorf("%w: %v %.60q", errUnprotected, in.Code(), response.Body)
	}
	return response, err
}

func splitUnlessEmpty(text, separator string) []string {
	if text == "" {
		return nil
	}
	return strings.Split(text, separator)
}
