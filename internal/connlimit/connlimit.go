// Package connlimit limits the number of connections of an HTTP server, so that overload slows the server and does not
// stop it, and so that unauthenticated clients cannot displace the others.
//
// Say that the limit is 100 and has been reached, and that a further connection waits:
//
//   - A connection that has not authenticated in time is closed. It gets 2 s and three round trips, so that
//     a slow link is not mistaken for an attack. Nor is it closed while the server works on one of its first two
//     requests.
//   - Otherwise, if more than 50 are unauthenticated, the listener waits, since one of them will soon be out of time.
//   - Otherwise, it closes an idle connection. It also closes busy ones after their next response, until there is room.
//   - If more than 94 carry streams, whose responses may never end, it closes the newest of those.
//
// A fleet that reconnects looks like such an attack at first, but its connections then authenticate. overload.go tells
// the two apart, and has the further rules for a fleet.
package connlimit

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"time"
)

// pollInterval is how often a full listener looks for a connection that has run out of time.
const pollInterval = 50 * time.Millisecond

// A Listener holds a limited number of connections, and evicts one when another waits.
type Listener struct {
	net.Listener
	capacity int
	now      func() time.Time
	freed    chan struct{}
	closed   atomic.Bool

	// mu also guards the state of each conn.
	mu    sync.Mutex
	conns map[*conn]struct{}
	// crowded is set while a connection waits for which an authenticated one must be closed.
	crowded  bool
	overload overload
}

// New wraps listener, which server is to serve. The server must have its Handler.
func New(listener net.Listener, capacity int, server *http.Server, now func() time.Time) *Listener {
	l := &Listener{
		Listener: listener,
		capacity: capacity,
		now:      now,
		freed:    make(chan struct{}, 1),
		conns:    map[*conn]struct{}{},
	}
	server.Handler = watchRequests(server.Handler)
	server.ConnContext = func(ctx context.Context, c net.Conn) context.Context {
		_, isTLS := c.(*tls.Conn)
		unwrap(c).inHandshake.Store(isTLS)
		return context.WithValue(ctx, connKey{}, unwrap(c))
	}
	server.ConnState = func(c net.Conn, state http.ConnState) {
		switch state {
		case http.StateActive:
			unwrap(c).beginRequest()
		case http.StateHijacked:
			unwrap(c).beginStream()
		case http.StateIdle:
			unwrap(c).endRequest()
		default:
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

// MarkAuthenticated marks the connection of r as authenticated. If its place is needed, the connection is closed after
// the response. Unlike closing an idle connection, that cannot cross the client's next request.
func MarkAuthenticated(w http.ResponseWriter, r *http.Request) {
	c, ok := r.Context().Value(connKey{}).(*conn)
	if !ok {
		return
	}
	mustLeave := c.listener.authenticate(c)
	if mustLeave && !IsWebSocketHandshake(r) {
		w.Header().Set("Connection", "close")
	}
}

// authenticate counts an authenticated request, and reports whether it is to be the connection's last.
func (l *Listener) authenticate(c *conn) (mustLeave bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	now := l.now()
	wasAuthenticated := c.isAuthenticated()
	c.markAuthenticated(now)
	if c.served == 1 {
		l.overload.countAuthenticated()
	}
	if c.isNewcomer() && l.overload.closesAfter(c.served, now) {
		return true
	}
	return wasAuthenticated && l.crowded
}

// Accept implements net.Listener.
func (l *Listener) Accept() (net.Conn, error) {
	for {
		accepted, err := l.Listener.Accept()
		if err != nil {
			return nil, err
		}
		c := &conn{Conn: accepted, listener: l}
		err = l.awaitRoom(c)
		if err == nil {
			return c, nil
		}
		_ = accepted.Close()
		if !errors.Is(err, errShed) {
			return nil, err
		}
	}
}

var (
	errFull = errors.New("the listener is full")
	errShed = errors.New("the listener drops its queue")
)

func (l *Listener) awaitRoom(c *conn) error {
	for !l.closed.Load() {
		victim, err := l.add(c)
		if !errors.Is(err, errFull) {
			return err
		}
		if victim != nil {
			_ = victim.Close()
			continue
		}
		select {
		case <-l.freed:
		case <-time.After(pollInterval):
		}
	}
	return net.ErrClosed
}

// add adds c if there is room. With errFull it returns the connection to evict, if there is one.
func (l *Listener) add(c *conn) (victim *conn, _ error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	now := l.now()
	l.crowded = false
	if l.overload.sheds(now) {
		return nil, errShed
	}
	if len(l.conns) >= l.capacity {
		l.overload.noteFull(now)
		victim = l.chooseVictim(now)
		if victim != nil {
			victim.evicted.Store(true)
			delete(l.conns, victim) // so that it does not count as abandoned
		}
		return victim, errFull
	}
	c.accepted = now
	c.unauthenticatedSince = now
	l.conns[c] = struct{}{}
	return nil, nil
}

// chooseVictim applies the rules of the package comment, and updates l.crowded. The caller holds l.mu.
func (l *Listener) chooseVictim(now time.Time) *conn {
	unauthenticated := 0
	for c := range l.conns {
		if !c.isAuthenticated() {
			unauthenticated++
		}
	}
	l.crowded = unauthenticated <= l.capacity/2
	if late := l.mostOverdue(now, (*conn).authenticationDeadline); late != nil {
		l.overload.countLate()
		return late
	}
	isFleet := l.overload.isFleet()
	idle := l.mostOverdue(now, func(c *conn) time.Time {
		mayEvict := l.crowded || !c.isAuthenticated() || isFleet && c.isNewcomer()
		if !mayEvict {
			return time.Time{}
		}
		return c.idleDeadline()
	})
	if idle == nil {
		return l.excessStream(now)
	}
	if idle.served == 1 {
		l.overload.countIdleAfterOne()
	}
	return idle
}

// excessStream returns the newest stream, if streams leave too few places for other requests.
func (l *Listener) excessStream(now time.Time) (newest *conn) {
	streams := 0
	for c := range l.conns {
		if !c.isStream(now) {
			continue
		}
		streams++
		if newest == nil || c.streamFrom.After(newest.streamFrom) {
			newest = c
		}
	}
	if streams <= maxStreams(l.capacity) {
		return nil
	}
	return newest
}

// maxStreams leaves a sixteenth of the places for other requests, and at least one unless that is the only place.
func maxStreams(capacity int) int {
	reserved := max(capacity/16, 1)
	return max(capacity-reserved, 1)
}

// mostOverdue returns the connection whose deadline has passed first, or nil.
func (l *Listener) mostOverdue(now time.Time, deadlineOf func(*conn) time.Time) (overdue *conn) {
	earliest := now
	for c := range l.conns {
		if deadline := deadlineOf(c); !deadline.IsZero() && !deadline.After(earliest) {
			overdue = c
			earliest = deadline
		}
	}
	return overdue
}

// remove frees the place of a connection that is being closed.
func (l *Listener) remove(c *conn) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if _, isHeld := l.conns[c]; !isHeld {
		return
	}
	delete(l.conns, c)
	if c.requests == 0 {
		l.overload.countAbandoned()
	}
	select {
	case l.freed <- struct{}{}:
	default:
	}
}

// Close implements net.Listener.
func (l *Listener) Close() error {
	l.closed.Store(true)
	return l.Listener.Close()
}
