package link

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/coapconn"
	"github.com/edgeauth/edgeauth/internal/wire/ace"
	"github.com/edgeauth/edgeauth/internal/wire/coapmsg"
	"github.com/edgeauth/edgeauth/internal/wire/strictcbor"
)

// maxWaiting limits the requests that wait for one association.
const maxWaiting = 1024

var (
	// ErrBusy means that a limit on requests or observations has been reached.
	ErrBusy = errors.New("too many requests are waiting for the upstream")
	// ErrScope means that the gateway's own scope does not cover a request.
	ErrScope = errors.New("the route's upstream_scope does not allow this request")

	errUnauthorized = errors.New("the sensor no longer accepts the gateway's token")
	errLost         = errors.New("the sensor has lost the association, or cannot be reached")
)

// A Link is one route's way to a sensor. It is safe for concurrent use.
type Link struct {
	channel *channel
	scope   core.Scope
	timeout time.Duration
	// failure is that of the latest request, or nil.
	failure atomic.Pointer[error]
}

// Failure returns the error of the latest request or observation, or nil if that has had a response.
func (l *Link) Failure() error {
	if err := l.failure.Load(); err != nil {
		return *err
	}
	return nil
}

// note records an outcome, unless the caller has left.
func (l *Link) note(ctx context.Context, err error) {
	if ctx.Err() == nil {
		l.failure.Store(&err)
	}
}

// Do sends a request, and returns the sensor's protected response. A refusal of the gateway's token is an error.
func (l *Link) Do(ctx context.Context, request message.Message) (message.Message, error) {
	response, err := l.do(ctx, request)
	if errors.Is(err, context.DeadlineExceeded) && l.channel.profile == core.CoAPDTLS {
		err = fmt.Errorf("%w; a DTLS sensor may also be silent because upstream_audience is wrong", err)
	}
	l.note(ctx, err)
	return response, err
}

func (l *Link) do(ctx context.Context, request message.Message) (message.Message, error) {
	if err := l.checkScope(request); err != nil {
		return message.Message{}, err
	}
	c := l.channel
	defer c.waiting.Add(-1)
	if waiting := c.waiting.Add(1); waiting > maxWaiting {
		return message.Message{}, ErrBusy
	}
	ctx, cancel := context.WithTimeout(ctx, l.timeout)
	defer cancel()
	// The turn comes before the association, so that a request that has waited is not sent over one that is lost.
	if err := c.turn.take(ctx); err != nil {
		return message.Message{}, err
	}
	// The exchange has its own time limit, and outlasts a caller that leaves. Impatient callers could otherwise keep
	// every set-up from finishing, and make the sensor look dead.
	send := func(own context.Context, s *session) (message.Message, error) {
		if err := ctx.Err(); err != nil { // a request whose caller has left is not started
			return message.Message{}, err
		}
		return coapconn.Do(own, s.conn, request)
	}
	var response message.Message
	done := make(chan error, 1)
	go func() {
		defer c.turn.release()
		var err error
		response, err = c.exchange(l.timeout, request.Code, send)
		done <- err
	}()
	select {
	case err := <-done:
		return response, err
	case <-ctx.Done():
		return message.Message{}, ctx.Err()
	}
}

// checkScope holds a link to its own permissions, since the token may also have those of other links.
func (l *Link) checkScope(request message.Message) error {
	method := coapmsg.MethodName(request.Code)
	localPart := coapmsg.LocalPart(request.Options)
	target := &core.Target{Method: method, LocalPart: func() string { return localPart }}
	if l.scope.Check(target) != nil {
		return fmt.Errorf("%w: it lacks %s:%.80s", ErrScope, method, localPart)
	}
	return nil
}

// A sender sends one request over a session, and returns the first response.
type sender func(context.Context, *session) (message.Message, error)

// exchange sends a request. If that shows the association or its token to be gone, it sends an idempotent request once
// more. Any other may already have run: the sensor may have rebooted just after it, or an attacker may have replaced
// the response by an unprotected refusal. The caller holds the turn.
func (c *channel) exchange(timeout time.Duration, method codes.Code, send sender) (message.Message, error) {
	ctx, cancel := context.WithTimeout(c.ctx, timeout)
	defer cancel()
	response, err := c.attempt(ctx, send)
	canRecover := errors.Is(err, errLost) || errors.Is(err, errUnauthorized)
	if canRecover && isIdempotent(method) {
		return c.attempt(ctx, send)
	}
	return response, err
}

// isIdempotent follows RFC 7252 §5.1 and RFC 8132.
func isIdempotent(method codes.Code) bool {
	return coapmsg.IsSafe(method) || method == codes.PUT || method == codes.DELETE || method == codes.IPATCH
}

// attempt sends a request once, and prepares the recovery from a failure. The caller holds the turn.
func (c *channel) attempt(ctx context.Context, send sender) (message.Message, error) {
	s, err := c.session(ctx)
	if err != nil {
		return message.Message{}, err
	}
	stop := c.closeIfSilent(ctx, s)
	defer stop()
	response, err := send(ctx, s)
	if errors.Is(err, coapconn.ErrUnprotected) || err != nil && s.isClosed() {
		c.drop()
		return message.Message{}, fmt.Errorf("%w: %w", errLost, err)
	}
	if err != nil {
		return message.Message{}, err
	}
	if response.Code == codes.Unauthorized {
		s.renewAt = time.Time{}
	}
	if err := refusalOfToken(response); err != nil {
		return message.Message{}, err
	}
	return response, nil
}

// refusalOfToken returns an error if a response is about the gateway's token (RFC 9200 §5.10.2). Such a response must
// not reach the caller, who would follow its hints, or take its own token to be at fault.
func refusalOfToken(response message.Message) error {
	format, err := response.Options.ContentFormat()
	isACE := err == nil && format == ace.ContentFormat
	isBareForbidden := response.Code == codes.Forbidden && len(response.Payload) == 0
	isAboutScope := isACE && (response.Code == codes.Forbidden || response.Code == codes.MethodNotAllowed)
	var cause error
	switch {
	case response.Code == codes.Unauthorized:
		cause = errUnauthorized
	case isAboutScope || isBareForbidden:
		cause = ErrScope
	default:
		return nil
	}
	refusal, _ := strictcbor.Map[ace.Refusal](response.Payload)
	return fmt.Errorf("%w: the sensor answers %v %.200q", cause, response.Code, refusal.Description)
}
