package link

import (
	"context"
	"crypto/subtle"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	udp "github.com/plgd-dev/go-coap/v3/udp/client"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/association"
	"github.com/edgeauth/edgeauth/internal/coapconn"
	"github.com/edgeauth/edgeauth/internal/throttle"
)

// These limit set-ups and renewals, so that neither callers nor forged refusals make the node issue tokens without end.
const (
	setUpBurst    = 5
	setUpInterval = time.Second
)

var errSetUpLimit = errors.New("the sensor keeps losing the association, so the next set-up has to wait")

// A turn is the lock of one sensor, which gets one request at a time (NSTART in RFC 7252 §4.7).
type turn chan struct{}

// take waits for the turn. It never takes a free one for a context that has ended, which select alone might.
func (t turn) take(ctx context.Context) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	select {
	case t <- struct{}{}:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (t turn) release() { <-t }

// A channel keeps one association with a sensor, for the links that share it.
type channel struct {
	config    *Config
	name      channelName
	sensor    *url.URL
	authzInfo *url.URL
	profile   core.Profile
	// scope is what the token should have.
	scope  atomic.Pointer[core.Scope]
	setUps *throttle.Limiter
	// waiting counts the requests that have or want the turn.
	waiting atomic.Int32
	// ctx ends when the channel is closed.
	ctx   context.Context
	close context.CancelFunc

	// turn guards the next three. current is nil if there is no association.
	turn        turn
	current     *session
	clientNonce []byte
	// setUpError is the result of the latest set-up.
	setUpError error

	mu    sync.Mutex
	feeds map[string]*feed
}

// A session is a DTLS session or an OSCORE context, with the terms of its latest token.
type session struct {
	conn *udp.Conn
	key  *core.Key
	terms
}

func (s *session) isClosed() bool { return s.conn.Context().Err() != nil }

func (s *session) close() { _ = s.conn.Close() }

func newChannel(config *Config, settings *Settings, turn turn) *channel {
	ctx, cancel := context.WithCancel(context.Background())
	return &channel{
		config:    config,
		name:      settings.channelName(),
		sensor:    settings.Sensor,
		authzInfo: settings.AuthzInfo,
		profile:   association.ProfileOf(settings.Sensor),
		setUps:    throttle.New(setUpBurst, setUpInterval),
		ctx:       ctx,
		close:     cancel,
		turn:      turn,
		feeds:     map[string]*feed{},
	}
}

// The other methods in this file are called with the turn held.

// session returns an association with a valid token. It renews the token, or sets up a new association, if necessary.
func (c *channel) session(ctx context.Context) (*session, error) {
	seed, err := c.seed(ctx)
	if errors.Is(err, errNotRegistered) {
		c.drop()
	}
	if err != nil {
		return nil, err
	}
	now := c.config.Now()
	if c.current != nil && !c.current.isUsable(seed, now) {
		c.drop()
	}
	if c.current != nil && !c.current.needsToken(*c.scope.Load(), now) {
		return c.current, nil
	}
	if wait := c.setUps.Take("", now); wait > 0 {
		return c.sessionWithoutSetUp()
	}
	c.setUpError = c.setUp(ctx, seed)
	if c.setUpError != nil {
		return nil, c.setUpError
	}
	return c.current, nil
}

func (s *session) isUsable(seed []byte, now time.Time) bool {
	isSameResource := subtle.ConstantTimeCompare(s.seed, seed) == 1
	return isSameResource && !s.isClosed() && now.Before(s.expires)
}

func (s *session) needsToken(scope core.Scope, now time.Time) bool {
	return !now.Before(s.renewAt) || !slices.Equal(s.scope, scope)
}

// sessionWithoutSetUp returns the association as it is, or why there is none.
func (c *channel) sessionWithoutSetUp() (*session, error) {
	switch {
	case c.current != nil:
		return c.current, nil
	case c.setUpError != nil:
		return nil, c.setUpError
	}
	return nil, errSetUpLimit
}

func (c *channel) drop() {
	if c.current != nil {
		c.current.close()
		c.current = nil
	}
}

// setUp gives the association a new token. It replaces the association only if that fails, since the sensor keeps
// an abandoned one until its token expires. Mere silence is no reason: a sensor that has rebooted refuses an update.
func (c *channel) setUp(ctx context.Context, seed []byte) error {
	if c.current != nil {
		err := c.withFreshNonce(func() error { return c.update(ctx, seed) })
		if err == nil || ctx.Err() != nil {
			return err
		}
		c.drop()
	}
	err := c.withFreshNonce(func() error { return c.associate(ctx, seed) })
	if _, isRefusal := errors.AsType[*association.RefusalError](err); isRefusal {
		return fmt.Errorf("%w; check that the sensor has the credentials of upstream_audience %q, "+
			"and understands upstream_scope, and has room for those of all its routes", err, c.name.audience)
	}
	return err
}

// withFreshNonce calls present once more if the sensor refuses it with a cnonce (RFC 9200 §5.3.1).
func (c *channel) withFreshNonce(present func() error) error {
	err := present()
	refusal, isRefusal := errors.AsType[*association.RefusalError](err)
	if !isRefusal || len(refusal.ClientNonce) == 0 {
		return err
	}
	c.clientNonce = refusal.ClientNonce
	defer func() { c.clientNonce = nil }() // it is stale by the next set-up
	return present()
}

func (c *channel) update(ctx context.Context, seed []byte) error {
	token, terms, err := c.mint(ctx, seed, c.current.key)
	if err != nil {
		return err
	}
	stop := c.closeIfSilent(ctx, c.current)
	defer stop()
	if err := association.Update(ctx, c.current.conn, c.sensor, token.Token); err != nil {
		return err
	}
	c.current.terms = terms
	return nil
}

func (c *channel) associate(ctx context.Context, seed []byte) error {
	resource, err := findResource(ctx, c.config.Resources, c.name.audience, c.profile)
	if err != nil {
		return err
	}
	token, terms, err := c.mint(ctx, seed, nil)
	if err != nil {
		return err
	}
	dialer := association.Dialer{AuthzInfo: c.authzInfo}
	if dialer.AuthzInfo == nil && resource.Clockless { // a handshake cannot bring a cnonce back
		dialer.AuthzInfo = association.DefaultAuthzInfo(c.sensor)
	}
	conn, err := dialer.Associate(ctx, c.sensor, association.Token{Value: token.Token, Key: token.Key})
	if err != nil {
		return err
	}
	c.current = &session{conn: conn, key: token.Key, terms: terms}
	stop := context.AfterFunc(c.ctx, c.current.close)
	context.AfterFunc(conn.Context(), func() { stop() })
	return nil
}

// closeIfSilent closes a DTLS session unless the sensor sends something within half of the time that ctx has left.
// A sensor that has rebooted drops the session's records without a word, and the other half is for a new handshake.
// Under OSCORE it answers, so silence says nothing about the context.
func (c *channel) closeIfSilent(ctx context.Context, s *session) (stop func()) {
	deadline, hasDeadline := ctx.Deadline()
	if c.profile != core.CoAPDTLS || !hasDeadline {
		return func() {}
	}
	received := coapconn.Received(s.conn)
	timer := time.AfterFunc(time.Until(deadline)/2, func() {
		if coapconn.Received(s.conn) == received {
			s.close()
		}
	})
	return func() { timer.Stop() }
}
