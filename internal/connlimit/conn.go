package connlimit

import (
	"errors"
	"io"
	"net"
	"net/http"
	"sync/atomic"
	"time"
)

const (
	// evictAfter is how long a connection of a full listener may stay unauthenticated or idle, on a fast link.
	evictAfter = 2 * time.Second
	// maxRoundTrip is the slowest link that is allowed for.
	maxRoundTrip = 5 * time.Second
	// helloTime is how long the first bytes of TLS may take. They come half a round trip late through a TCP proxy.
	helloTime = 3 * time.Second
	// roundTripsToAuthenticate follow the first: one more for TLS 1.2, and one for a challenge such as a DPoP nonce.
	roundTripsToAuthenticate = 2
	// followUpTime is how long a client may take to send a request that directly follows a response.
	followUpTime = 250 * time.Millisecond
	// workTime is how long the server may work on a request, as when it waits for the disk or an upstream.
	workTime = 30 * time.Second
	// openingRequests is how many requests a device needs to begin: a challenge and its answer, or a token and its use.
	openingRequests = 2
)

// A conn is a connection, with what is known about its client.
type conn struct {
	net.Conn
	listener *Listener
	// inHandshake is set until the round trip of a TLS handshake has been measured.
	inHandshake atomic.Bool
	// evicted is set under listener.mu, at the moment when the connection is chosen to be closed.
	evicted atomic.Bool

	// listener.mu guards the rest. A time is zero if the connection is not in that state.
	accepted time.Time
	// helloAt is when the client's first bytes came, or when the server answered them.
	helloAt       time.Time
	helloAnswered bool
	roundTrip     time.Duration
	// requests counts those that have begun, and served those that were authenticated.
	requests, served int
	// marked is set by MarkAuthenticated, until the end of that request.
	marked                                        bool
	unauthenticatedSince, workingSince, idleSince time.Time
	// streamFrom is when the running, authenticated request begins to count as a stream.
	streamFrom time.Time
}

func (c *conn) isAuthenticated() bool { return c.unauthenticatedSince.IsZero() }

func (c *conn) isNewcomer() bool { return c.served <= openingRequests }

func (c *conn) isStream(now time.Time) bool {
	return !c.streamFrom.IsZero() && !now.Before(c.streamFrom)
}

// authenticationDeadline is zero for an authenticated connection.
func (c *conn) authenticationDeadline() time.Time {
	switch {
	case c.isAuthenticated():
		return time.Time{}
	case !c.workingSince.IsZero():
		return c.workingSince.Add(workTime)
	case c.inHandshake.Load() && c.helloAt.IsZero():
		return c.accepted.Add(helloTime)
	case c.inHandshake.Load():
		return c.helloAt.Add(evictAfter + maxRoundTrip)
	}
	return c.unauthenticatedSince.Add(evictAfter + roundTripsToAuthenticate*c.roundTrip)
}

// idleDeadline is zero during a request. A newcomer keeps its place only until its next request would have come.
func (c *conn) idleDeadline() time.Time {
	switch {
	case c.idleSince.IsZero():
		return time.Time{}
	case c.isNewcomer():
		return c.idleSince.Add(c.roundTrip + followUpTime)
	}
	return c.idleSince.Add(c.roundTrip + evictAfter)
}

// Read measures the round trip: the time until the client replies to the server's first flight. That includes the time
// that both sides take to compute, and any proxy between them, which TCP's own estimate leaves out.
func (c *conn) Read(buffer []byte) (int, error) {
	n, err := c.Conn.Read(buffer)
	if n == 0 || !c.inHandshake.Load() {
		return n, err
	}
	c.listener.mu.Lock()
	defer c.listener.mu.Unlock()
	switch {
	case c.helloAnswered:
		c.unauthenticatedSince = c.listener.now()
		c.roundTrip = min(c.unauthenticatedSince.Sub(c.accepted), maxRoundTrip)
		c.inHandshake.Store(false)
	case c.helloAt.IsZero():
		c.helloAt = c.listener.now()
	}
	return n, err
}

func (c *conn) Write(data []byte) (int, error) {
	if c.inHandshake.Load() {
		c.answerHello()
	}
	return c.Conn.Write(data)
}

func (c *conn) answerHello() {
	c.listener.mu.Lock()
	defer c.listener.mu.Unlock()
	c.helloAt = c.listener.now()
	c.helloAnswered = true
}

func (c *conn) Close() error {
	c.listener.remove(c)
	return c.Conn.Close()
}

func (c *conn) beginRequest() {
	c.listener.mu.Lock()
	defer c.listener.mu.Unlock()
	c.idleSince = time.Time{}
	c.requests++
	if c.requests == 1 {
		c.listener.overload.countRequest()
	}
}

// markAuthenticated counts a request once, however many guards admit it. The caller holds listener.mu.
func (c *conn) markAuthenticated(now time.Time) {
	if !c.marked {
		c.served++
	}
	c.marked = true
	c.unauthenticatedSince = time.Time{}
	c.streamFrom = now.Add(workTime)
}

// beginStream is for a WebSocket, which is known to be a stream from its start.
func (c *conn) beginStream() {
	c.listener.mu.Lock()
	defer c.listener.mu.Unlock()
	c.streamFrom = c.listener.now().Add(evictAfter)
}

// endRequest marks the connection as unauthenticated again if MarkAuthenticated was not called for the request.
// Otherwise a client whose token has been revoked could keep its place with refused requests.
func (c *conn) endRequest() {
	c.listener.mu.Lock()
	defer c.listener.mu.Unlock()
	c.idleSince = c.listener.now()
	if !c.marked && c.isAuthenticated() {
		c.unauthenticatedSince = c.idleSince
	}
	c.marked = false
	c.workingSince = time.Time{}
	c.streamFrom = time.Time{}
}

// isOpening reports whether the connection is at one of its first requests, and has yet to authenticate.
func (c *conn) isOpening() bool {
	c.listener.mu.Lock()
	defer c.listener.mu.Unlock()
	return c.requests <= openingRequests && !c.isAuthenticated()
}

func (c *conn) beginWork() {
	c.listener.mu.Lock()
	defer c.listener.mu.Unlock()
	if c.workingSince.IsZero() && c.idleSince.IsZero() {
		c.workingSince = c.listener.now()
	}
}

// watchRequests notes when an opening request has arrived in full. Any delay after that is the server's own.
//
// It also drops a request that was read just as its connection was evicted. The client gets no response and may send
// the request again, and its proof would be refused as a replay if the first had been served.
func watchRequests(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		c := r.Context().Value(connKey{}).(*conn)
		switch {
		case !c.isOpening():
		case r.ContentLength == 0:
			c.beginWork()
		default:
			r = r.WithContext(r.Context()) // a copy, since net/http still looks at the type of its own Body
			r.Body = watchedBody{r.Body, c}
		}
		if c.evicted.Load() {
			panic(http.ErrAbortHandler)
		}
		next.ServeHTTP(w, r)
	})
}

type watchedBody struct {
	io.ReadCloser
	conn *conn
}

func (b watchedBody) Read(buffer []byte) (int, error) {
	n, err := b.ReadCloser.Read(buffer)
	if errors.Is(err, io.EOF) {
		b.conn.beginWork()
	}
	return n, err
}
