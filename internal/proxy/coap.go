package proxy

import (
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/plgd-dev/go-coap/v3/message"

	"github.com/edgeauth/edgeauth/client"
	"github.com/edgeauth/edgeauth/internal/gateway"
	"github.com/edgeauth/edgeauth/internal/wire/ace"
	"github.com/edgeauth/edgeauth/internal/wire/coapmsg"
	"github.com/edgeauth/edgeauth/internal/wire/strictcbor"
)

func (p *Proxy) forwardToCoAP(w http.ResponseWriter, request *http.Request) {
	target := p.targetOf(request)
	send := func(ctx context.Context, m message.Message) (message.Message, error) {
		out := client.CoAPRequest{Method: m.Code, URL: target.String(), Options: m.Options, Body: m.Payload}
		response, err := p.sendCoAP(ctx, out)
		if err != nil {
			return message.Message{}, err
		}
		return readable(response), nil
	}
	if err := gateway.ForwardToCoAP(w, request, target, send); err != nil {
		p.fail(w, request, err)
	}
}

// readable replaces an ACE refusal, which is CBOR, by its description. It leaves any other response as it is.
func readable(response *client.CoAPResponse) message.Message {
	unchanged := message.Message{Code: response.Code, Options: response.Options, Payload: response.Body}
	format, _ := response.Options.ContentFormat()
	if coapmsg.IsSuccess(response.Code) || format != ace.ContentFormat {
		return unchanged
	}
	refusal, err := strictcbor.Map[ace.Refusal](response.Body)
	if err != nil || refusal.Description == "" {
		return unchanged
	}
	return message.Message{Code: response.Code, Payload: []byte(refusal.Description + "\n")}
}

// sendCoAP gives a request that may run twice two tries, of half the timeout each. A server that has crashed ignores
// its old DTLS session, and the client replaces a session only when a request on it has timed out.
func (p *Proxy) sendCoAP(ctx context.Context, request client.CoAPRequest) (*client.CoAPResponse, error) {
	if !coapmsg.IsSafe(request.Method) {
		return p.tryCoAP(ctx, request, p.Timeout)
	}
	response, err := p.tryCoAP(ctx, request, p.Timeout/2)
	if errors.Is(err, context.DeadlineExceeded) && ctx.Err() == nil {
		return p.tryCoAP(ctx, request, p.Timeout/2)
	}
	return response, err
}

// tryCoAP goes on when the caller leaves. Otherwise callers that give up early would keep a dead session forever.
func (p *Proxy) tryCoAP(
	ctx context.Context, request client.CoAPRequest, timeout time.Duration,
) (*client.CoAPResponse, error) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), timeout)
	defer cancel()
	return p.Client.CoAP(ctx, request)
}
