package coapconn

import (
	"encoding/binary"
	"errors"
	"net"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/edgeauth/edgeauth/internal/lru"
	"github.com/edgeauth/edgeauth/internal/secret"
	"github.com/edgeauth/edgeauth/internal/wire/coapmsg"
	"github.com/edgeauth/edgeauth/internal/wire/oscore"
)

// unprotected marks an error that came in clear on an OSCORE connection (RFC 8613 §8.2).
// The option never goes on the wire.
const unprotected message.OptionID = 65000

const (
	maxCalls = 256
	// maxEndedCalls need only cover the moment until go-coap has read a response.
	maxEndedCalls = 64
	// maxTransfers limits concurrent requests to the number of block-wise transfers that a small server can keep.
	maxTransfers = 4
	// maxChallenges limits the Echo challenges that one request answers. It allows for a server that has lost its
	// replay window, and also for a change of the client's address.
	maxChallenges = 3
)

// calls is the net.Conn below a client's go-coap. It applies OSCORE, and answers an Echo challenge by repeating the
// request with the Echo value (RFC 9175 §2.3). go-coap sees neither.
type calls struct {
	net.Conn
	security *oscore.Context
	// transfers and tags are for Do.
	transfers chan struct{}
	tags      atomic.Uint32
	// received counts the datagrams that have been read.
	received atomic.Uint64
	// readError is what has ended the connection, unless that was closed on this side.
	readError atomic.Pointer[error]

	mu      sync.Mutex
	byToken *lru.Map[string, *call]
	// ended has go-coap's message ID of the calls that have ended last, by their token.
	ended  *lru.Map[string, int32]
	nextID uint16
}

// A call is a request that waits for a response, or for notifications.
type call struct {
	// request is as go-coap wrote it, with go-coap's message ID.
	request    message.Message
	challenges int
	// sent is the request's latest form on the wire, and sentID that one's message ID.
	sent    []byte
	sentID  int32
	binding *oscore.Call
}

func newCalls(socket net.Conn, security *oscore.Context) *calls {
	return &calls{
		Conn:      socket,
		security:  security,
		transfers: make(chan struct{}, maxTransfers),
		byToken:   lru.New[string, *call](maxCalls),
		ended:     lru.New[string, int32](maxEndedCalls),
		nextID:    binary.BigEndian.Uint16(secret.Bytes(2)),
	}
}

// Write sends a message from go-coap. A retransmission goes out with the same bytes as before.
func (c *calls) Write(datagram []byte) (int, error) {
	request, err := coapmsg.Decode(slices.Clone(datagram))
	if err != nil {
		return 0, err
	}
	if coapmsg.IsReply(request.Type) {
		return c.Conn.Write(datagram)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	// go-coap's timer may fire just after the response has come. As a new call, the request would run twice.
	if id, hasEnded := c.ended.Peek(string(request.Token)); hasEnded && id == request.MessageID {
		return len(datagram), nil
	}
	earlier, found := c.byToken.Get(string(request.Token))
	if found && earlier.request.MessageID == request.MessageID {
		_, err = c.Conn.Write(earlier.sent)
		return len(datagram), err
	}
	fresh := &call{request: request}
	if err := c.send(fresh); err != nil {
		return len(datagram), err
	}
	c.byToken.Put(string(request.Token), fresh)
	return len(datagram), nil
}

// send gives the call's request a new message ID, protects it and writes it. The caller holds the lock.
func (c *calls) send(call *call) (err error) {
	call.sentID = int32(c.nextID)
	c.nextID++
	m := call.request
	m.MessageID = call.sentID
	if c.security != nil && m.Code != codes.Empty { // a ping is not protected
		m, call.binding, err = c.security.Protect(m)
		if err != nil {
			return err
		}
	}
	call.sent, err = coapmsg.Encode(m)
	if err != nil {
		return err
	}
	_, err = c.Conn.Write(call.sent)
	return err
}

// Read returns the next message that is for go-coap, in clear.
func (c *calls) Read(buffer []byte) (int, error) {
	for {
		n, err := c.Conn.Read(buffer)
		if err != nil {
			if !errors.Is(err, net.ErrClosed) {
				c.readError.Store(&err)
			}
			return 0, err
		}
		c.received.Add(1)
		m, err := coapmsg.Decode(buffer[:n])
		if err != nil || !c.receive(&m) {
			continue
		}
		datagram, err := coapmsg.Encode(m)
		if err != nil {
			continue
		}
		return copy(buffer, datagram), nil
	}
}

// forget drops the call with this token. The server then gets an RST for each further notification.
func (c *calls) forget(token message.Token) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.end(token)
}

// end removes the call with this token, if there is one. The caller holds the lock.
func (c *calls) end(token message.Token) {
	call, found := c.byToken.Peek(string(token))
	if !found {
		return
	}
	c.byToken.Delete(string(token))
	c.ended.Put(string(token), call.request.MessageID)
}

// receive turns m into what go-coap expects, and reports whether go-coap should get it.
func (c *calls) receive(m *message.Message) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if m.Code == codes.Empty {
		return c.receiveEmpty(m)
	}
	call, found := c.byToken.Get(string(m.Token))
	acknowledgesOther := found && m.Type == message.Acknowledgement && m.MessageID != call.sentID
	if !found || acknowledgesOther || coapmsg.IsRequest(m.Code) {
		c.dismiss(m, message.Reset)
		return false
	}
	if !c.decrypt(call, m) {
		c.dismiss(m, message.Acknowledgement) // it may be a notification whose first ACK was lost
		return false
	}
	if c.answerChallenge(call, m) {
		return false
	}
	if m.Type == message.Acknowledgement {
		m.MessageID = call.request.MessageID
	}
	if !m.Options.HasOption(message.Observe) {
		c.end(m.Token)
	}
	return true
}

// receiveEmpty is receive for an empty ACK or an RST. It has no token, so its message ID finds the call.
func (c *calls) receiveEmpty(m *message.Message) bool {
	if m.Type == message.Confirmable {
		return false
	}
	for _, call := range c.byToken.All() {
		if call.sentID == m.MessageID {
			m.MessageID = call.request.MessageID
			return true
		}
	}
	return false
}

// answerChallenge repeats the request if m is an Echo challenge, and reports whether it did.
func (c *calls) answerChallenge(call *call, m *message.Message) bool {
	echo, err := m.Options.GetBytes(message.Echo)
	if err != nil {
		return false
	}
	isChallenge := m.Code == codes.Unauthorized && !m.Options.HasOption(unprotected)
	if !isChallenge || call.challenges >= maxChallenges {
		return false
	}
	c.dismiss(m, message.Acknowledgement)
	call.challenges++
	call.request.Options = coapmsg.With(call.request.Options, message.Echo, slices.Clone(echo))
	_ = c.send(call) // go-coap's retransmission will try again
	return true
}

// decrypt removes the OSCORE protection from m, and reports whether m is acceptable.
// An unprotected response is acceptable only if it is an error, and is then marked.
func (c *calls) decrypt(call *call, m *message.Message) bool {
	if c.security == nil {
		return true
	}
	if !m.Options.HasOption(oscore.Option) {
		m.Options = message.Options{{ID: unprotected}}
		return !coapmsg.IsSuccess(m.Code)
	}
	inner, err := call.binding.Open(*m)
	if err != nil {
		return false
	}
	*m = inner
	return true
}

// dismiss answers a confirmable message that go-coap will not get, so that the server stops retransmitting it.
func (c *calls) dismiss(m *message.Message, with message.Type) {
	if m.Type != message.Confirmable {
		return
	}
	empty, err := coapmsg.Encode(message.Message{Type: with, MessageID: m.MessageID})
	if err != nil {
		return
	}
	_, _ = c.Conn.Write(empty)
}
