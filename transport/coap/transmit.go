package coap

import (
	"errors"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"
)

// The timing of retransmissions (RFC 7252 §4.8).
const (
	ackTimeout    = 2 * time.Second
	maxRetransmit = 4
)

// maxTransmissions limits the unacknowledged messages to one peer.
const maxTransmissions = 64

var (
	errPeerEnded            = errors.New("the connection has been closed")
	errNotAcknowledged      = errors.New("the client has not acknowledged the message")
	errRejected             = errors.New("the client has rejected the message")
	errTooManyTransmissions = errors.New("too many messages wait for the client's acknowledgement")
)

// A transmission is a separate response or a notification that the client may still acknowledge or reject. A
// confirmable one is retransmitted until it does (RFC 7252 §4.2). The peer's lock guards it.
type transmission struct {
	peer          *peer
	messageID     int32
	isConfirmable bool
	datagram      []byte
	// to is nil for a notification, which follows the peer to a new address. sentTo is where it went last.
	to     *address
	sentTo netip.AddrPort
	// observation ends if the transmission fails. It may be nil.
	observation *observation

	timer           *time.Timer
	timeout         time.Duration
	retransmissions int
	isFinished      bool
	// result gets the outcome.
	result chan error
}

// transmit sends datagram, which is m as it goes on the wire. The caller holds the lock.
func (p *peer) transmit(m message.Message, datagram []byte, to *address, observed *observation) *transmission {
	t := &transmission{
		peer:          p,
		messageID:     m.MessageID,
		isConfirmable: m.Type == message.Confirmable,
		datagram:      datagram,
		to:            to,
		observation:   observed,
		timeout:       ackTimeout + rand.N(ackTimeout/2), //nolint:gosec // it only spreads the retransmissions
		result:        make(chan error, 1),
	}
	p.transmissions = append(p.transmissions, t)
	t.send()
	if t.isConfirmable {
		t.timer = time.AfterFunc(t.timeout, t.retransmit)
	}
	if p.hasEnded {
		t.finish(errPeerEnded)
	}
	if len(p.transmissions) > maxTransmissions {
		p.transmissions[0].fail(errTooManyTransmissions)
	}
	return t
}

func (t *transmission) send() {
	p := t.peer
	to := t.to
	if to == nil {
		to = p.address
	}
	if p.security != nil {
		p.socket.awaited.remove(t)
		t.sentTo = to.Remote
		p.socket.awaited.add(t)
	}
	// A client that has got an empty ACK is silent, and so earns no credit. If it is authenticated, it gets the
	// retransmissions of its response for free. Any other message without credit counts as lost.
	if t.to != nil && t.retransmissions > 0 && p.isAuthenticated() {
		p.write(t.datagram, to)
		return
	}
	p.send(t.datagram, to)
}

func (t *transmission) retransmit() {
	t.peer.mu.Lock()
	defer t.peer.mu.Unlock()
	if t.isFinished {
		return
	}
	if t.retransmissions == maxRetransmit {
		t.fail(errNotAcknowledged)
		return
	}
	t.retransmissions++
	t.timeout *= 2
	t.timer.Reset(t.timeout)
	t.send()
}

// fail gives up, and so ends the transmission's observation (RFC 7641 §4.5).
func (t *transmission) fail(cause error) {
	t.finish(cause)
	if t.observation != nil {
		t.observation.endWith(codes.ServiceUnavailable)
	}
}

// repliedTo handles the client's ACK or RST. An RST cancels an observation (RFC 7641 §3.6).
func (t *transmission) repliedTo(reply message.Type) {
	if reply == message.Acknowledgement {
		t.finish(nil)
		return
	}
	t.finish(errRejected)
	if t.observation != nil {
		t.observation.forget()
	}
}

func (t *transmission) finish(outcome error) {
	if t.isFinished {
		return
	}
	p := t.peer
	t.isFinished = true
	t.datagram = nil
	if t.timer != nil {
		t.timer.Stop()
	}
	p.transmissions = slices.DeleteFunc(p.transmissions, func(other *transmission) bool { return other == t })
	p.socket.awaited.remove(t)
	t.result <- outcome
}

// transmissionWithID returns the transmission that an ACK or an RST belongs to, or nil.
func (p *peer) transmissionWithID(messageID int32) *transmission {
	index := slices.IndexFunc(p.transmissions, func(t *transmission) bool { return t.messageID == messageID })
	if index < 0 {
		return nil
	}
	return p.transmissions[index]
}
