// Package connlimit limits the number of connections of an HTTP server, in a way that unauthenticated clients cannot
// use for a denial of service.
//
// Say that the limit is 100 and has been reached, and that a further connection waits:
//
//   - If a connection has been unauthenticated for 2 s, the one that has been so longest is closed.
//   - Otherwise, if more than 50 are unauthenticated, the listener waits, since one of them will soon reach 2 s.
//   - Otherwise, it closes the authenticated connection that has been idle longest, if that is 2 s or more. It also
//     closes busy connections after their next response, until there is room.
package connlimit

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

// evictAfter is how long a connection of a full listener may stay unauthenticated or idle.
const evictAfter = 2 * time.Second

// A Listener holds a limited number of connections, and evicts one when another waits.
type Listener struct {
	net.Listener
	capacity int
	now      func() time.Time
	freed    chan struct{}
	closed   atomic.Bool
	// crowded is set while a connection waits for which an authenticated one must be closed.
	crowded atomic.Bool

	mu    sync.Mutex
	conns map[*conn]struct{}
}

type conn struct {
	net.Conn
	listener *Listener
	// unauthenticatedSince is nil while the latest request was authenticated.
	unauthenticatedSince atomic.Pointer[time.Time]
	// authenticated is set by MarkAuthenticated, until the end of that request.
	authenticated atomic.Bool
	// idleSince is nil during a request.
	idleSince atomic.Pointer[time.Time]
}

// endRequest marks the connection as unauthenticated again if MarkAuthenticated was not called for the request.
// Otherwise a client whose token has been revoked could keep its place with refused requests.
func (c *conn) endRequest(now time.Time) {
	wasAuthenticated := c.authenticated.Swap(false)
	if !wasAuthenticated {
		c.unauthenticatedSince.CompareAndSwap(nil, &now)
	}
	c.idleSince.Store(&now)
}

// New wraps listener, which server is to serve.
func New(listener net.Listener, capacity int, server *http.Server, now func() time.Time) *Listener {
	l := &Listener{
		Listener: listener,
		capacity: capacity,
		now:      now,
		freed:    make(chan struct{}, 1),
		conns:    map[*conn]struct{}{},
	}
	server.ConnContext = func(ctx context.Context, c net.Conn) context.Context {
		return context.WithValue(ctx, connKey{}, unwrap(c))
	}
	server.ConnState = func(c net.Conn, state http.ConnState) {
		if state == http.StateIdle {
			unwrap(c).endRequest(now())
		} else {
			unwrap(c).idleSince.Store(nil)
		}
	}
	return l
}

type connKey struct{}

func unwrap(c net.Conn) *conn {
	if secure, ok := c.(*tls.Conn); ok {
		c = secure.NetConn()
	}
	return c.(*conn)
}

// MarkAuthenticated marks the connection of r as authenticated. If the listener is crowded, and the connection's
// previous request was authenticated too, the connection is closed after the response.
func MarkAuthenticated(w http.ResponseWriter, r *http.Request) {
	c, ok := r.Context().Value(connKey{}).(*conn)
	if !ok {
		return
	}
	c.authenticated.Store(true)
	wasAuthenticated := c.unauthenticatedSince.Swap(nil) == nil
	isWebSocket := strings.EqualFold(r.Header.Get("Upgrade"), "websocket")
	if wasAuthenticated && c.listener.crowded.Load() && !isWebSocket {
		w.Header().Set("Connection", "close")
	}
}

// Accept implements net.Listener.
func (l *Listener) Accept() (net.Conn, error) {
	accepted, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	defer l.crowded.Store(false)
	c := &conn{Conn: accepted, listener: l}
	for !l.closed.Load() {
		added, victim := l.add(c)
		if added {
			return c, nil
		}
		if victim != nil {
			_ = victim.Close()
		}
		select {
		case <-l.freed:
		case <-time.After(evictAfter / 20):
		}
	}
	return nil, errors.Join(net.ErrClosed, accepted.Close())
}

// add adds c if there is room. Otherwise it returns the connection to evict, if there is one.
func (l *Listener) add(c *conn) (added bool, victim *conn) {
	l.mu.Lock()
	defer l.mu.Unlock()
	now := l.now()
	if len(l.conns) >= l.capacity {
		return false, l.chooseVictim(now)
	}
	c.unauthenticatedSince.Store(&now)
	l.conns[c] = struct{}{}
	return true, nil
}

// chooseVictim applies the rules of the package comment, and updates l.crowded. The caller holds l.mu.
func (l *Listener) chooseVictim(now time.Time) *conn {
	var oldestUnauthenticated, longestIdle *conn
	var oldestSince time.Time
	unauthenticated := 0
	idleTime := evictAfter
	for c := range l.conns {
		if since := c.unauthenticatedSince.Load(); since != nil {
			unauthenticated++
			if oldestUnauthenticated == nil || since.Before(oldestSince) {
				oldestUnauthenticated = c
				oldestSince = *since
			}
			continue
		}
		if since := c.idleSince.Load(); since != nil && now.Sub(*since) >= idleTime {
			longestIdle = c
			idleTime = now.Sub(*since)
		}
	}
	l.crowded.Store(unauthenticated <= l.capacity/2)
	if oldestUnauthenticated != nil && now.Sub(oldestSince) >= evictAfter {
		return oldestUnauthenticated
	}
	if !l.crowded.Load() { // an unauthenticated connection can soon be evicted
		return nil
	}
	return longestIdle
}

// Close implements net.Listener.
func (l *Listener) Close() error {
	l.closed.Store(true)
	return l.Listener.Close()
}

func (c *conn) Close() error {
	l := c.listener
	l.mu.Lock()
	delete(l.conns, c)
	l.mu.Unlock()
	select {
	case l.freed <- struct{}{}:
	default:
	}
	return c.Conn.Close()
}
