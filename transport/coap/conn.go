package coap

import (
	"context"
	"encoding/binary"
	"io"
	"net"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"
	"github.com/plgd-dev/go-coap/v3/message/pool"
	"github.com/plgd-dev/go-coap/v3/mux"

	"github.com/edgeauth/edgeauth/internal/wire/coapmsg"
)

// A conn is a peer as handlers see it: go-coap's mux.Conn.
type conn struct{ peer *peer }

// WriteMessage sends a separate response or a notification, for the request that has its token. If the message is
// confirmable, it waits for the ACK.
func (c conn) WriteMessage(m *pool.Message) error {
	if m.Code() == codes.Empty || coapmsg.IsRequest(m.Code()) {
		return c.peer.client().WriteMessage(m)
	}
	response, err := responseFrom(m)
	if err != nil {
		return err
	}
	open := c.peer.callWithToken(m.Token(), response)
	if open == nil {
		return errNoExchange
	}
	sent, err := open.write(response)
	if err != nil || sent == nil {
		return err
	}
	select {
	case err := <-sent.result:
		return err
	case <-m.Context().Done():
		return m.Context().Err()
	}
}

// callWithToken returns the call that a handler's message belongs to, or nil.
func (p *peer) callWithToken(token message.Token, m message.Message) *call {
	if len(token) != message.MaxTokenSize {
		return nil
	}
	serial := binary.BigEndian.Uint64(token)
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, observed := range p.observations {
		if observed.call.token == serial {
			return observed.call
		}
	}
	// A cancellation has the token of its observation, whose late notifications must not answer it.
	isNotification := m.Options.HasOption(message.Observe)
	return p.exchanges.findCall(func(c *call) bool {
		isLate := c.isCancellation && isNotification
		return c.token == serial && !isLate
	})
}

func (c conn) AcquireMessage(ctx context.Context) *pool.Message {
	return c.peer.socket.messages.AcquireMessage(ctx)
}

func (c conn) ReleaseMessage(m *pool.Message) { c.peer.socket.messages.ReleaseMessage(m) }

func (c conn) RemoteAddr() net.Addr     { return net.UDPAddrFromAddrPort(c.peer.remote()) }
func (c conn) Sequence() uint64         { return c.peer.socket.serial.Add(1) }
func (c conn) Context() context.Context { return c.peer.context() }
func (c conn) Done() <-chan struct{}    { return c.Context().Done() }
func (c conn) AddOnClose(f func())      { context.AfterFunc(c.Context(), f) }

func (c conn) SetContextValue(key, value any) {
	c.peer.mu.Lock()
	defer c.peer.mu.Unlock()
	c.peer.ctx.Store(new(context.WithValue(c.Context(), key, value)))
}

func (c conn) Close() error {
	c.peer.end()
	return nil
}

// NetConn returns a connection that has the peer's addresses. It receives nothing.
func (c conn) NetConn() net.Conn { return &requester{peer: c.peer, first: c.RemoteAddr()} }

// The other methods send requests to the peer.

func (c conn) Ping(ctx context.Context) error { return c.peer.client().Ping(ctx) }

func (c conn) Do(request *pool.Message) (*pool.Message, error) { return c.peer.client().Do(request) }

func (c conn) DoObserve(request *pool.Message, notify func(*pool.Message)) (mux.Observation, error) {
	return c.peer.client().DoObserve(request, notify)
}

func (c conn) Observe(
	ctx context.Context, path string, notify func(*pool.Message), options ...message.Option,
) (mux.Observation, error) {
	return c.peer.client().Observe(ctx, path, notify, options...)
}

func (c conn) Get(ctx context.Context, path string, options ...message.Option) (*pool.Message, error) {
	return c.peer.client().Get(ctx, path, options...)
}

func (c conn) Delete(ctx context.Context, path string, options ...message.Option) (*pool.Message, error) {
	return c.peer.client().Delete(ctx, path, options...)
}

func (c conn) Post(
	ctx context.Context, path string, format message.MediaType, body io.ReadSeeker, options ...message.Option,
) (*pool.Message, error) {
	return c.peer.client().Post(ctx, path, format, body, options...)
}

func (c conn) Put(
	ctx context.Context, path string, format message.MediaType, body io.ReadSeeker, options ...message.Option,
) (*pool.Message, error) {
	return c.peer.client().Put(ctx, path, format, body, options...)
}

func (c conn) NewGetRequest(ctx context.Context, path string, options ...message.Option) (*pool.Message, error) {
	return c.peer.client().NewGetRequest(ctx, path, options...)
}

func (c conn) NewObserveRequest(ctx context.Context, path string, options ...message.Option) (*pool.Message, error) {
	return c.peer.client().NewObserveRequest(ctx, path, options...)
}

func (c conn) NewDeleteRequest(ctx context.Context, path string, options ...message.Option) (*pool.Message, error) {
	return c.peer.client().NewDeleteRequest(ctx, path, options...)
}

func (c conn) NewPostRequest(
	ctx context.Context, path string, format message.MediaType, body io.ReadSeeker, options ...message.Option,
) (*pool.Message, error) {
	return c.peer.client().NewPostRequest(ctx, path, format, body, options...)
}

func (c conn) NewPutRequest(
	ctx context.Context, path string, format message.MediaType, body io.ReadSeeker, options ...message.Option,
) (*pool.Message, error) {
	return c.peer.client().NewPutRequest(ctx, path, format, body, options...)
}
