package client

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"sync"
	"sync/atomic"
	"time"

	udp "github.com/plgd-dev/go-coap/v3/udp/client"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/association"
	"github.com/edgeauth/edgeauth/internal/cached"
)

// retireAfter is how long a replaced session stays open, so that its requests can finish.
const retireAfter = 30 * time.Second

// A session is a DTLS session or an OSCORE context, and its current token.
type session struct {
	conn  *udp.Conn
	token atomic.Pointer[Token]
}

// sessions holds one session for each server. The zero value is empty.
type sessions struct {
	mu       sync.Mutex
	byOrigin map[string]*cached.Value[*session]
}

func (s *sessions) at(target *url.URL) *cached.Value[*session] {
	origin := target.Scheme + "://" + association.Address(target)
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.byOrigin == nil {
		s.byOrigin = map[string]*cached.Value[*session]{}
	}
	if s.byOrigin[origin] == nil {
		s.byOrigin[origin] = new(cached.Value[*session])
	}
	return s.byOrigin[origin]
}

func (s *sessions) closeAll() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, slot := range s.byOrigin {
		if open := slot.Last(); open != nil {
			_ = open.conn.Close()
		}
	}
}

// errNewToken marks a failure that another token may fix.
var errNewToken = errors.New("it needs a new token")

// session returns a live session with target's server that has the current token. It sets one up if necessary.
func (c *Client) session(ctx context.Context, target *url.URL) (*session, error) {
	open, err := c.trySession(ctx, target)
	if errors.Is(err, errNewToken) {
		return c.trySession(ctx, target)
	}
	return open, err
}

func (c *Client) trySession(ctx context.Context, target *url.URL) (*session, error) {
	token, err := c.tokenFor(ctx, association.ProfileOf(target))
	if err != nil {
		return nil, err
	}
	slot := c.sessions.at(target)
	if old := slot.Last(); old != nil {
		hasOtherToken := old.token.Load() != token
		isClosed := old.conn.Context().Err() != nil
		if hasOtherToken || isClosed {
			slot.Drop(old)
		}
	}
	return slot.Get(ctx, c.config.Now, func() (*session, time.Time, error) {
		if old := slot.Last(); old != nil {
			time.AfterFunc(retireAfter, func() { _ = old.conn.Close() })
		}
		conn, err := c.associate(ctx, target, token)
		if err != nil {
			c.coapTokens.of(association.ProfileOf(target)).Drop(token) // the server may no longer know its key
			return nil, time.Time{}, fmt.Errorf("presenting the token: %w", err)
		}
		open := &session{conn: conn}
		open.token.Store(token)
		const untilTokenChanges = 100 * 365 * 24 * time.Hour
		return open, c.config.Now().Add(untilTokenChanges), nil
	})
}

// UpdateRights gives the association with a coap or coaps server a new token, for
// the same key and for scope (RFC 9202 §4, RFC 9203 §4.1). Its observations go on
// where the new scope covers them. Later tokens are for the configured scope again.
func (c *Client) UpdateRights(ctx context.Context, server string, scope core.Scope) error {
	err := c.tryUpdate(ctx, server, scope)
	if errors.Is(err, errNewToken) {
		return c.tryUpdate(ctx, server, scope)
	}
	return err
}

func (c *Client) tryUpdate(ctx context.Context, server string, scope core.Scope) error {
	target, err := parseCoAPURL(server)
	if err != nil {
		return err
	}
	open, err := c.session(ctx, target)
	if err != nil {
		return err
	}
	old := open.token.Load()
	profile := association.ProfileOf(target)
	token, err := c.askForToken(ctx, profile, scope, old.Key)
	if err != nil {
		return fmt.Errorf("getting a token: %w", err)
	}
	err = association.Update(ctx, open.conn, target, token.Value)
	if refused, isRefusal := errors.AsType[*association.RefusalError](err); isRefusal {
		return c.noteRefusal(refused)
	}
	if err != nil {
		return err
	}
	open.token.Store(token)
	c.coapTokens.of(profile).Drop(old)
	_, err = c.token(ctx, c.coapTokens.of(profile), func() (*Token, error) { return token, nil })
	return err
}
