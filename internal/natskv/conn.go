// Package natskv reads and writes key-value buckets of NATS JetStream.
//
// It speaks JetStream's API over nats.go's connection. That library's own key-value
// client reads from any replica, so it can return what has been overwritten, and it has no atomic batches.
package natskv

import (
	"cmp"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
)

// Patience is how long a request waits for its answer.
const Patience = 2 * time.Second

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

// A Conn is safe for concurrent use. It connects by itself, again and again.
type Conn struct {
	nats    *nats.Conn
	batches chan struct{}
	// failure is the last that no request was told of.
	failure atomic.Pointer[error]
	link    atomic.Uint32
}

// Connect fails only if config is at fault.
func Connect(config Config) (_ *Conn, err error) {
	c := &Conn{batches: make(chan struct{}, batchesAtOnce)}
	note := func(_ *nats.Conn, err error) { c.failure.Store(&err) }
	options := []nats.Option{
		nats.Name("edgeauth"), nats.RetryOnFailedConnect(true), nats.MaxReconnects(-1), nats.IgnoreAuthErrorAbort(),
		nats.Timeout(time.Second), nats.ReconnectWait(200 * time.Millisecond), nats.ReconnectJitter(100*time.Millisecond, 100*time.Millisecond),
		// A server that has lost power closes no connection.
		nats.PingInterval(time.Second), nats.MaxPingsOutstanding(2), nats.FlusherTimeout(Patience),
		// A write that has been refused must not be sent later.
		nats.ReconnectBufSize(-1),
		nats.DisconnectErrHandler(func(*nats.Conn, error) { c.link.Add(1) }),
		nats.ReconnectErrHandler(note), nats.ErrorHandler(func(conn *nats.Conn, _ *nats.Subscription, err error) { note(conn, err) }),
	}
	if config.CredentialsFile != "" {
		options = append(options, nats.UserCredentials(config.CredentialsFile))
	}
	if config.TLS != nil {
		options = append(options, nats.Secure(config.TLS))
	}
	c.nats, err = nats.Connect(strings.Join(config.URLs, ","), options...)
	return c, err
}

// Close ends the requests that are waiting.
func (c *Conn) Close() { c.nats.Close() }

// Link changes whenever the connection breaks.
func (c *Conn) Link() uint32 { return c.link.Load() }

// TryAnother moves to the next server.
func (c *Conn) TryAnother() {
	if c.nats.IsConnected() && len(c.nats.Servers()) > 1 {
		_ = c.nats.ForceReconnect() // it fails only once the connection is closed
	}
}

// ErrNoServer comes with the reason, if one is known.
var ErrNoServer = errors.New("no NATS server can be reached")

func (c *Conn) check() error {
	if c.nats.IsConnected() {
		return nil
	}
	if cause := *cmp.Or(c.failure.Load(), new(c.nats.LastError())); cause != nil {
		// As text, so that no caller takes a refused connection for its own.
		return fmt.Errorf("%w: %s", ErrNoServer, cause.Error())
	}
	return ErrNoServer
}

// An apiError is JetStream's refusal.
type apiError struct {
	Code        int    `json:"err_code"`
	Description string `json:"description"`
}

// The codes that callers tell apart.
const (
	noMessage        = 10037
	noStream         = 10059
	wrongSequence    = 10071
	sequenceInFlight = 10164
	incompleteBatch  = 10176
)

func (e *apiError) Error() string { return "NATS refuses: " + e.Description }

func codeOf(err error) int {
	if refusal, ok := errors.AsType[*apiError](err); ok {
		return refusal.Code
	}
	return 0
}

// A reply has the members of all the answers that this package reads.
type reply struct {
	Error    *apiError       `json:"error"`
	Sequence uint64          `json:"seq"`
	Config   json.RawMessage `json:"config"`
	State    struct {
		Bytes int64 `json:"bytes"`
	} `json:"state"`
	Message struct {
		Subject  string    `json:"subject"`
		Sequence uint64    `json:"seq"`
		Data     []byte    `json:"data"`
		Time     time.Time `json:"time"`
	} `json:"message"`
}

func (c *Conn) request(message *nats.Msg) (*reply, error) {
	if err := c.check(); err != nil {
		return nil, err
	}
	response, err := c.nats.RequestMsg(message, Patience)
	if errors.Is(err, nats.ErrNoResponders) || errors.Is(err, nats.ErrTimeout) {
		return nil, fmt.Errorf("JetStream is off, has no quorum, or does not permit this user (%w)", err)
	}
	answer := new(reply)
	if err == nil {
		err = json.Unmarshal(response.Data, answer)
	}
	if err == nil && answer.Error != nil {
		err = answer.Error
	}
	return answer, err
}

func apiMessage[Body any](subject string, body Body) *nats.Msg {
	data, _ := json.Marshal(body) // these hold only numbers and strings
	return &nats.Msg{Subject: "$JS.API." + subject, Data: data}
}
