package gateway

import (
	"cmp"
	"context"
	"sync"
	"time"

	"github.com/plgd-dev/go-coap/v3/message"
	udp "github.com/plgd-dev/go-coap/v3/udp/client"

	"github.com/edgeauth/edgeauth/internal/coapconn"
	"github.com/edgeauth/edgeauth/internal/link"
)

// Each request has a socket to itself while it lasts, so these bound descriptors too.
const (
	maxExchanges    = 256
	maxObservations = 1024
	maxIdleSockets  = 8
	// blocksPerSocket keeps message IDs from being reused (RFC 7252 §4.4).
	blocksPerSocket = 30_000
	smallestBlock   = 16
)

// A plainUpstream is a CoAP upstream that gets its requests in plain text.
type plainUpstream struct {
	address                 string
	timeout                 time.Duration
	exchanges, observations chan struct{}

	mu     sync.Mutex
	idle   []*socket
	closed bool
}

type socket struct {
	*udp.Conn
	// blocks counts the messages that it may have sent.
	blocks int
}

func newPlainUpstream(ctx context.Context, address string, timeout time.Duration) *plainUpstream {
	u := &plainUpstream{
		address:      address,
		timeout:      timeout,
		exchanges:    make(chan struct{}, maxExchanges),
		observations: make(chan struct{}, maxObservations),
	}
	context.AfterFunc(ctx, func() {
		u.mu.Lock()
		defer u.mu.Unlock()
		for _, s := range u.idle {
			_ = s.Close()
		}
		u.idle = nil
		u.closed = true
	})
	return u
}

func occupy(slots chan struct{}) error {
	select {
	case slots <- struct{}{}:
		return nil
	default:
		return link.ErrBusy
	}
}

func (u *plainUpstream) Do(ctx context.Context, request message.Message) (response message.Message, err error) {
	if err := occupy(u.exchanges); err != nil {
		return response, err
	}
	defer func() { <-u.exchanges }()
	ctx, cancel := context.WithTimeout(ctx, u.timeout)
	defer cancel()
	s := u.takeIdle()
	if s.Conn == nil {
		s.Conn, err = coapconn.Dialer{}.UDP(ctx, u.address, nil)
		if err != nil {
			return response, err
		}
	}
	response, err = coapconn.Do(ctx, s.Conn, request)
	s.blocks += 1 + (len(request.Payload)+len(response.Payload))/smallestBlock
	if err != nil || !u.keep(s) {
		_ = s.Close()
	}
	return response, cmp.Or(ctx.Err(), err)
}

// takeIdle returns an idle socket, or one without a connection if there is none.
func (u *plainUpstream) takeIdle() *socket {
	u.mu.Lock()
	defer u.mu.Unlock()
	for len(u.idle) > 0 {
		s := u.idle[len(u.idle)-1]
		u.idle = u.idle[:len(u.idle)-1]
		if s.Context().Err() == nil {
			return s
		}
	}
	return new(socket)
}

// keep adds a socket to the idle ones, and reports whether it has.
func (u *plainUpstream) keep(s *socket) bool {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.closed || len(u.idle) >= maxIdleSockets || s.blocks >= blocksPerSocket {
		return false
	}
	u.idle = append(u.idle, s)
	return true
}

func (u *plainUpstream) Observe(
	ctx context.Context, resource message.Options, notify func(message.Message) error,
) error {
	if err := occupy(u.observations); err != nil {
		return err
	}
	defer func() { <-u.observations }()
	conn, err := coapconn.Dialer{}.UDP(ctx, u.address, nil)
	if err != nil {
		return err
	}
	defer func() { _ = conn.Close() }()
	return coapconn.Observe(ctx, conn, resource, notify)
}
