// Package connlimit bounds the connections of an HTTP server, in a way that strangers cannot use to shut clients out.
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

// patience is how long a connection of a full listener may keep its place without doing anything of worth.
const patience = 2 * time.Second

// A Listener holds a number of connections. When another waits, the one that has been unauthenticated longest
// is closed, or else the one that has been idle longest.
type Listener struct {
	net.Listener
	capacity int
	now      func() time.Time
	freed    chan struct{}
	closed   atomic.Bool
	// crowded is set while a connection waits that no stranger will make way for.
	crowded atomic.Bool

	mu    sync.Mutex
	conns map[*conn]struct{}
}

type conn struct {
	net.Conn
	listener *Listener
	// unauthenticatedSince is nil while the latest request is one that was vouched for.
	unauthenticatedSince atomic.Pointer[time.Time]
	// vouched is set by Vouch, until the end of that request.
	vouched atomic.Bool
	// idleSince is nil during a request.
	idleSince atomic.Pointer[time.Time]
}

// endRequest takes the connection for unauthenticated again after a request that nobody vouched for.
// Else a client whose token has been revoked could keep its place with refused requests.
func (c *conn) endRequest(now time.Time) {
	if wasVouched := c.vouched.Swap(false); !wasVouched {
		c.unauthenticatedSince.CompareAndSwap(nil, &now)
	}
	c.idleSince.Store(&now)
}

// New wraps listener, which server is to serve.
func New(listener net.Listener, capacity int, server *http.Server, now func() time.Time) *Listener {
	l := &Listener{Listener: listener, capacity: capacity, now: now, freed: make(chan struct{}, 1), conns: map[*conn]struct{}{}}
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

// Vouch is for a request whose sender has shown who it is. If others are waiting, its connection makes way afterwards.
func Vouch(w http.ResponseWriter, r *http.Request) {
	c, ok := r.Context().Value(connKey{}).(*conn)
	if !ok {
		return
	}
	c.vouched.Store(true)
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
	for c := (&conn{Conn: accepted, listener: l}); !l.closed.Load(); {
		added, idler := l.add(c)
		if added {
			return c, nil
		}
		if idler != nil {
			_ = idler.Close()
		}
		select {
		case <-l.freed:
		case <-time.After(patience / 20):
		}
	}
	return nil, errors.Join(net.ErrClosed, accepted.Close())
}

// add returns, if there is no room, the connection that is to make some.
func (l *Listener) add(c *conn) (added bool, idler *conn) {
	l.mu.Lock()
	defer l.mu.Unlock()
	now := l.now()
	if len(l.conns) < l.capacity {
		c.unauthenticatedSince.Store(&now)
		l.conns[c] = struct{}{}
		return true, nil
	}
	var stranger *conn
	var strangerSince time.Time
	longest, strangers := patience, 0
	for other := range l.conns {
		if since := other.unauthenticatedSince.Load(); since != nil {
			strangers++
			if stranger == nil || since.Before(strangerSince) {
				stranger, strangerSince = other, *since
			}
		} else if since := other.idleSince.Load(); since != nil && now.Sub(*since) >= longest {
			idler, longest = other, now.Sub(*since)
		}
	}
	l.crowded.Store(strangers <= l.capacity/2)
	if stranger != nil && now.Sub(strangerSince) >= patience {
		return false, stranger
	}
	if !l.crowded.Load() { // they will soon have had their time
		return false, nil
	}
	return false, idler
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
