package gateway

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"
	"github.com/plgd-dev/go-coap/v3/message/pool"
	"github.com/plgd-dev/go-coap/v3/mux"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/coapconn"
	"github.com/edgeauth/edgeauth/internal/wire/coapmsg"
)

// CoAP returns a CoAP handler for the routes. Other requests go to next. If next is nil, they are refused.
func (g *Gateway) CoAP(next mux.Handler) mux.Handler {
	return mux.HandlerFunc(func(w mux.ResponseWriter, r *mux.Message) {
		path, _ := locationOf(r.Options())
		// Uri-Host does not choose a route, because OSCORE leaves it unprotected (RFC 8613 §4.1).
		found, missed := g.routes.Load().find("", r.Code().String(), path)
		isOnlyForwardAuth := found != nil && found.Upstream == ""
		if isOnlyForwardAuth || path == "/.well-known/core" {
			missed = noRoute
		}
		switch {
		case missed == nil && found.Public:
			found.ServeCOAP(w, r)
		case missed == nil:
			g.config.CoAP.Enforce(found.Policy)(found).ServeCOAP(w, r)
		case missed.allowed != nil || next == nil:
			respond(w, diagnostic(missed.status, missed.hint))
		default:
			next.ServeCOAP(w, r)
		}
	})
}

// locationOf builds a request's path and query from its options (RFC 7252 §6.5).
func locationOf(options message.Options) (escapedPath, query string) {
	var segments, arguments []string
	for _, option := range options {
		switch option.ID {
		case message.URIPath:
			segments = append(segments, escapeExcept(string(option.Value), "&"))
		case message.URIQuery:
			arguments = append(arguments, escapeExcept(string(option.Value), "/?"))
		}
	}
	return "/" + strings.Join(segments, "/"), strings.Join(arguments, "&")
}

// escapeExcept percent-encodes text, except for the bytes in kept and those that any part of a URL may hold.
func escapeExcept(text, kept string) string {
	var escaped []byte
	for _, b := range []byte(text) {
		isLetter := 'a' <= b && b <= 'z' || 'A' <= b && b <= 'Z'
		if isLetter || strings.IndexByte("0123456789-._~!$'()*+,;=:@"+kept, b) >= 0 {
			escaped = append(escaped, b)
		} else {
			escaped = fmt.Appendf(escaped, "%%%02X", b)
		}
	}
	return string(escaped)
}

// ServeCOAP forwards a request that has been admitted.
func (r *route) ServeCOAP(w mux.ResponseWriter, in *mux.Message) {
	response, err := r.forwardCoAP(w.Conn(), in)
	if err != nil {
		response = diagnostic(r.gateway.failure(in.Context(), r, "coap", err))
	}
	respond(w, response)
}

func (r *route) forwardCoAP(client mux.Conn, in *mux.Message) (message.Message, error) {
	body, err := in.ReadBody()
	if err != nil {
		return message.Message{}, err
	}
	request := message.Message{Code: in.Code(), Options: in.Options(), Payload: body}
	target := r.target(locationOf(in.Options()))
	switch {
	case r.web != nil:
		return r.coapToHTTP(in.Context(), request, target)
	case startsObservation(in):
		return r.relayObservation(client, in, upstreamRequest(request, target).Options)
	}
	response, err := r.coap.Do(in.Context(), upstreamRequest(request, target))
	response.Options = coapmsg.Without(response.Options, message.Observe)
	response.Options = r.mounted.rewriteLocationPath(response.Options)
	return response, err
}

// startsObservation follows RFC 7641 §2.
func startsObservation(in *mux.Message) bool {
	value, err := in.Observe()
	if err != nil {
		return false
	}
	return value == 0 && in.Code() == codes.GET
}

// endToEnd are the options that cross the gateway.
// The others belong to one hop, or are not understood (RFC 7252 §5.7.1).
var endToEnd = []message.OptionID{
	message.IfMatch, message.ETag, message.IfNoneMatch, message.ContentFormat, message.Accept,
	message.MaxAge, message.LocationPath, message.LocationQuery,
}

func copyEndToEnd(into, from message.Options) message.Options {
	for _, option := range from {
		if slices.Contains(endToEnd, option.ID) {
			into = into.Add(message.Option{ID: option.ID, Value: slices.Clone(option.Value)})
		}
	}
	return into
}

func upstreamRequest(request message.Message, target *url.URL) message.Message {
	located, _ := coapmsg.Locate(target) // it cannot fail, since the parts of target came from options
	request.Options = copyEndToEnd(located, request.Options)
	return request
}

func diagnostic(status int, hint string) message.Message {
	return message.Message{Code: codeOfStatus(status, codes.GET), Payload: []byte(hint)}
}

func respond(w mux.ResponseWriter, response message.Message) {
	if err := w.SetResponse(response.Code, message.TextPlain, nil); err != nil {
		return // the client has asked for no response
	}
	fill(w.Message(), response)
}

// fill copies response into out.
func fill(out *pool.Message, response message.Message) {
	out.SetCode(response.Code)
	out.ResetOptionsTo(copyEndToEnd(nil, response.Options))
	if value, found := numberOf(response.Options, message.Observe); found {
		out.SetObserve(value)
	}
	if len(response.Payload) > 0 {
		out.SetBody(bytes.NewReader(response.Payload))
	}
}

// relayObservation returns the upstream's first answer, and passes on the later ones for as long
// as the client's observation lasts. The server checks the client's permissions for each.
func (r *route) relayObservation(client mux.Conn, in *mux.Message, resource message.Options) (message.Message, error) {
	type answer struct {
		message.Message
		err error
	}
	first := make(chan answer, 1)
	token := slices.Clone(in.Token())
	ctx, cancel := r.during(in.Context())
	go func() {
		defer cancel()
		number := uint32(0)
		pass := func(state message.Message) error {
			number++
			if state.Options.HasOption(message.Observe) {
				state.Options = coapmsg.WithNumber(state.Options, message.Observe, number%(1<<24))
			}
			if number == 1 {
				first <- answer{Message: state}
				return nil
			}
			return notify(client, token, state)
		}
		err := r.coap.Observe(ctx, resource, pass)
		if err != nil && number == 0 {
			first <- answer{err: err}
		} else if err != nil { // a response without Observe is the last (RFC 7641 §3.2)
			_ = notify(client, token, diagnostic(r.gateway.failure(ctx, r, "coap", err)))
		}
	}()
	timeout := time.NewTimer(r.timeout())
	defer timeout.Stop()
	select {
	case got := <-first:
		return got.Message, got.err
	case <-timeout.C:
		cancel()
		return message.Message{}, context.DeadlineExceeded
	}
}

func notify(client mux.Conn, token message.Token, state message.Message) error {
	ctx, cancel := context.WithTimeout(client.Context(), coapconn.MaxTransmitWait)
	defer cancel()
	out := client.AcquireMessage(ctx)
	defer client.ReleaseMessage(out)
	fill(out, state)
	out.SetToken(token)
	return client.WriteMessage(out)
}

// coapToHTTP follows RFC 7252 §10.1. The timeout covers the whole body, which CoAP cannot stream.
func (r *route) coapToHTTP(ctx context.Context, request message.Message, target *url.URL) (message.Message, error) {
	method := httpMethods[request.Code]
	if method == "" {
		return diagnostic(http.StatusNotImplemented, "HTTP has no such method"), nil
	}
	access, _ := core.AccessFrom(ctx)
	ctx, cancel := context.WithTimeout(ctx, r.timeout())
	defer cancel()
	out, err := http.NewRequestWithContext(ctx, method, target.String(), bytes.NewReader(request.Payload))
	if err != nil {
		return message.Message{}, errors.New("the request cannot be written as a URL")
	}
	setRequestHeaders(out.Header, request.Options)
	setIdentity(out.Header, access)
	r.setHeaders(out.Header)
	response, err := r.web.RoundTrip(out)
	if err != nil {
		return message.Message{}, err
	}
	defer func() { _ = response.Body.Close() }()
	body, err := io.ReadAll(io.LimitReader(response.Body, maxMappedBytes+1))
	if err != nil {
		return message.Message{}, err
	}
	if len(body) > maxMappedBytes {
		return message.Message{}, fmt.Errorf("its answer has more than %d bytes", maxMappedBytes)
	}
	return asCoAP(response, body, request.Code), nil
}
