// Package natskv reads and writes key-value buckets of NATS JetStream.
//
// It speaks JetStream's API over nats.go's connection. That library's own key-value
// client reads from any replica, so it can return what has been overwritten, and it has no atomic batches.
package natskv

import (
	"crypto/tls"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
)

// Timeout is how long a request waits for its answer.
const Timeout = 2 * time.Second

// batchesAtOnce leaves room for other nodes: a server stages 50 for a bucket.
const batchesAtOnce = 12

// Config says how the servers are reached.
type Config struct {
	URLs []string
	// CredentialsFile holds a user's JWT and seed.
	CredentialsFile string
	// TLS, if set, is required of every server.
	TLS *tls.Config
}

// reconnectWait is the pause between attempts to connect.
const reconnectWait = 200 * time.Millisecond

// A Conn is safe for concurrent use. It connects and reconnects by itself.
//
// nats.go reconnects after a network failure, but closes for good after an -ERR that it does not know,
// such as "Maximum Payload Violation". A Conn then replaces that connection with a new one.
type Conn struct {
	config  Config
	current atomic.Pointer[nats.Conn]
	batches chan struct{}
	// failure is the last error that was not returned to a request.
	failure atomic.Pointer[error]
	link    atomic.Uint32

	// mu is held while the connection is replaced.
	mu     sync.Mutex
	closed bool
	// handlers are the lasting subscriptions by subject, which each new connection repeats.
	handlers map[string]nats.MsgHandler
}

// Connect fails only if config is invalid. It does not need a server to be reachable.
func Connect(config Config) (*Conn, error) {
	c := &Conn{config: config, batches: make(chan struct{}, batchesAtOnce), handlers: map[string]nats.MsgHandler{}}
	if err := c.dial(); err != nil {
		return nil, err
	}
	return c, nil
}

// dial makes a new connection the current one, unless Close has been called.
func (c *Conn) dial() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed {
		return nil
	}
	conn, err := nats.Connect(strings.Join(c.config.URLs, ","), c.options()...)
	if err != nil {
		return err
	}
	for subject, handler := range c.handlers {
		_, _ = conn.Subscribe(subject, handler) // if conn has closed already, its successor subscribes
	}
	c.current.Store(conn)
	return nil
}

func (c *Conn) options() []nats.Option {
	note := func(_ *nats.Conn, err error) { c.failure.Store(&err) }
	options := []nats.Option{
		nats.Name("edgeauth"),
		nats.RetryOnFailedConnect(true),
		nats.MaxReconnects(-1),
		nats.IgnoreAuthErrorAbort(),
		nats.Timeout(time.Second),
		nats.ReconnectWait(reconnectWait),
		nats.ReconnectJitter(100*time.Millisecond, 100*time.Millisecond),
		// A server that has lost power closes no connection.
		nats.PingInterval(time.Second),
		nats.MaxPingsOutstanding(2),
		nats.FlusherTimeout(Timeout),
		// A write that has been refused must not be sent later.
		nats.ReconnectBufSize(-1),
		nats.DisconnectErrHandler(func(*nats.Conn, error) { c.link.Add(1) }),
		nats.ReconnectErrHandler(note),
		nats.ErrorHandler(func(conn *nats.Conn, _ *nats.Subscription, err error) { note(conn, err) }),
		nats.ClosedHandler(c.replace),
	}
	if c.config.CredentialsFile != "" {
		options = append(options, nats.UserCredentials(c.config.CredentialsFile))
	}
	if c.config.TLS != nil {
		options = append(options, nats.Secure(c.config.TLS))
	}
	return options
}

// replace dials until there is a successor for a connection that nats.go has closed.
func (c *Conn) replace(closed *nats.Conn) {
	c.link.Add(1)
	cause := closed.LastError()
	for {
		c.failure.Store(new(cause))
		time.Sleep(reconnectWait)
		cause = c.dial()
		if cause == nil {
			return
		}
	}
}

// subscribe lasts until Close.
func (c *Conn) subscribe(subject string, handler nats.MsgHandler) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.handlers[subject] = handler
	_, err := c.current.Load().Subscribe(subject, handler)
	return err
}

// Close ends the requests that are waiting.
func (c *Conn) Close() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.closed = true
	conn := c.current.Load()
	conn.SetClosedHandler(nil)
	conn.Close()
}

// Link changes whenever the connection breaks.
func (c *Conn) Link() uint32 { return c.link.Load() }

// TryAnother moves to the next server.
func (c *Conn) TryAnother() {
	if conn := c.current.Load(); conn.IsConnected() && len(conn.Servers()) > 1 {
		_ = conn.ForceReconnect() // it fails only once the connection is closed
	}
}

// ErrNoServer comes with the reason, if one is known.
var ErrNoServer = errors.New("no NATS server can be reached")

// connected returns the current connection, or says why it cannot be used.
func (c *Conn) connected() (*nats.Conn, error) {
	conn := c.current.Load()
	if conn.IsConnected() {
		return conn, nil
	}
	cause := conn.LastError()
	if noted := c.failure.Load(); noted != nil {
		cause = *noted
	}
	if cause == nil {
		return nil, ErrNoServer
	}
	// The cause is not wrapped, so that no caller mistakes it for the failure of its own connection.
	return nil, fmt.Errorf("%w: %s", ErrNoServer, cause.Error())
}
