package coapconn

import (
	"encoding/binary"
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
	// maxTransfers is as many as a small server keeps the blocks of.
	maxTransfers = 4
	// maxChallenges allows for a lost window, and for a change of address besides.
	maxChallenges = 3
)

// calls lies below go-coap. It applies OSCORE, and repeats a request with the
// Echo value that it was challenged with (RFC 9175 §2.3).
type calls struct {
	net.Conn
	security *oscore.Context
	// transfers and tags are for Do.
	transfers chan struct{}
	tags      atomic.Uint32

	mu      sync.Mutex
	byToken *lru.Map[string, *call]
	nextID  uint16
}

type call struct {
	// request is go-coap's, and has its message ID.
	request    message.Message
	challenges int
	// sent is the request's latest form on the wire, and sentID that one's message ID.
	sent    []byte
	sentID  int32
	binding *oscore.Call
}

func newCalls(socket net.Conn, security *oscore.Context) *calls {
	return &calls{Conn: socket, security: security, transfers: make(chan struct{}, maxTransfers), byToken: lru.New[string, *call](maxCalls), nextID: binary.BigEndian.Uint16(secret.Bytes(2))}
}

func (c *calls) Write(datagram []byte) (int, error) {
	request, err := coapmsg.Decode(slices.Clone(datagram))
	if err != nil {
		return 0, err
	}
	if request.Type == message.Acknowledgement || request.Type == message.Reset {
		return c.Conn.Write(datagram)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if repeated, found := c.byToken.Get(string(request.Token)); found && repeated.request.MessageID == request.MessageID {
		_, err = c.Conn.Write(repeated.sent)
		return len(datagram), err
	}
	fresh := &call{request: request}
	if err = c.send(fresh); err == nil {
		c.byToken.Put(string(request.Token), fresh)
	}
	return len(datagram), err
}

func (c *calls) send(call *call) (err error) {
	m := call.request
	m.MessageID, call.sentID, c.nextID = int32(c.nextID), int32(c.nextID), c.nextID+1
	if c.security != nil && m.Code != codes.Empty { // a ping is not protected
		if m, call.binding, err = c.security.Protect(m); err != nil {
			return err
		}
	}
	if call.sent, err = coapmsg.Encode(m); err == nil {
		_, err = c.Conn.Write(call.sent)
	}
	return err
}

func (c *calls) Read(buffer []byte) (int, error) {
	for {
		n, err := c.Conn.Read(buffer)
		if err != nil {
			return 0, err
		}
		m, err := coapmsg.Decode(buffer[:n])
		if err != nil || !c.receive(&m) {
			continue
		}
		if datagram, err := coapmsg.Encode(m); err == nil {
			return copy(buffer, datagram), nil
		}
	}
}

// receive turns m into what go-coap expects, and reports whether go-coap is to have it.
func (c *calls) receive(m *message.Message) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if m.Code == codes.Empty {
		for _, call := range c.byToken.All() {
			if call.sentID == m.MessageID && m.Type != message.Confirmable {
				m.MessageID = call.request.MessageID
				return true
			}
		}
		return false
	}
	call, found := c.byToken.Get(string(m.Token))
	if !found || coapmsg.IsRequest(m.Code) || m.Type == message.Acknowledgement && m.MessageID != call.sentID {
		c.dismiss(m, message.Reset)
		return false
	}
	if !c.open(call, m) {
		c.dismiss(m, message.Acknowledgement) // it may be a notification whose first ACK was lost
		return false
	}
	echo, err := m.Options.GetBytes(message.Echo)
	if err == nil && m.Code == codes.Unauthorized && call.challenges < maxChallenges && !m.Options.HasOption(unprotected) {
		c.dismiss(m, message.Acknowledgement)
		call.challenges++
		call.request.Options = coapmsg.With(call.request.Options, message.Echo, slices.Clone(echo))
		_ = c.send(call) // go-coap's retransmission will try again
		return false
	}
	if m.Type == message.Acknowledgement {
		m.MessageID = call.request.MessageID
	}
	if !m.Options.HasOption(message.Observe) {
		c.byToken.Delete(string(m.Token))
	}
	return true
}

func (c *calls) open(call *call, m *message.Message) bool {
	if c.security == nil {
		return true
	}
	if !m.Options.HasOption(oscore.Option) {
		m.Options = message.Options{{ID: unprotected}}
		return !coapmsg.IsSuccess(m.Code)
	}
	opened, err := call.binding.Open(*m)
	if err == nil {
		*m = opened
	}
	return err == nil
}

// dismiss ends the retransmission of a message that go-coap does not get.
func (c *calls) dismiss(m *message.Message, with message.Type) {
	if empty, err := coapmsg.Encode(message.Message{Type: with, MessageID: m.MessageID}); err == nil && m.Type == message.Confirmable {
		_, _ = c.Conn.Write(empty)
	}
}
