package coap

import (
	"crypto/sha256"
	"encoding/binary"
	"slices"
	"time"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"
	"github.com/plgd-dev/go-coap/v3/message/pool"
	udp "github.com/plgd-dev/go-coap/v3/udp/client"

	"github.com/edgeauth/edgeauth/internal/wire/coapmsg"
	"github.com/edgeauth/edgeauth/internal/wire/oscore"
)

const (
	// keptExchanges suffice, since a client has one request outstanding (RFC 7252 §4.7).
	keptExchanges = 16
	// keptTraces outlast the replay window of DTLS.
	keptTraces = 128
)

// An exchange is a request and what it has got.
type exchange struct {
	// header has the type, message ID and token that came.
	header message.Message
	// datagram tells a retransmission, since message IDs wrap and devices reboot.
	// content tells the same request when it comes again with an Echo value.
	datagram, content [sha256.Size]byte
	received          time.Time
	from              sender
	// credit is how many bytes may yet go to from, if that is not verified.
	credit  int
	binding *oscore.Exchange

	// innerID and innerToken are what go-coap knows the request by.
	innerID     int32
	innerToken  string
	observation *observation

	safe, acknowledged, answered bool
	// silent is set if the client may have asked for no response.
	silent bool
	// separateID is the message ID of a separate response, which go-coap may repeat.
	separateID int32
	// response is in clear, and sent is as it goes on the wire.
	response message.Message
	sent     []byte
	// challenged is set once an Echo challenge has gone in place of the response.
	challenged bool
}

// hashOf covers all of a request but its type, its message ID and the options that are left out.
func hashOf(code codes.Code, token, payload []byte, options message.Options, leftOut ...message.OptionID) [sha256.Size]byte {
	input := append(append(make([]byte, 0, 256), byte(code), byte(len(token))), token...)
	for _, option := range options {
		if !slices.Contains(leftOut, option.ID) {
			input = append(binary.BigEndian.AppendUint32(append(input, 1), uint32(option.ID)<<16|uint32(len(option.Value))), option.Value...)
		}
	}
	return sha256.Sum256(append(append(input, 0), payload...))
}

func newExchange(in arrival, datagram [sha256.Size]byte, now time.Time) *exchange {
	r := in.request
	e := &exchange{
		header:   message.Message{Type: r.Type, MessageID: r.MessageID, Token: slices.Clone(r.Token)},
		datagram: datagram, received: now, from: in.from, credit: amplification * len(in.datagram), binding: in.binding,
		silent: r.Options.HasOption(message.NoResponse), separateID: -1, safe: isSafe(r.Code),
	}
	e.content = hashOf(r.Code, nil, r.Payload, r.Options, message.Echo)
	// go-coap finds kept blocks by the token alone. And OSCORE does not protect the token, so
	// whoever is on the path could have one resource's notifications bound to a request for another.
	resource := hashOf(r.Code, r.Token, nil, r.Options, message.Observe, message.ETag, message.Block1, message.Block2, message.Size1, message.Size2, message.Echo)
	e.innerToken = string(resource[:message.MaxTokenSize])
	return e
}

// encode returns m as it goes to the client, or nil if it cannot be protected.
func (e *exchange) encode(m message.Message) []byte {
	var err error
	if m.Code != codes.Empty && !coapmsg.IsRequest(m.Code) {
		if m.Token = e.header.Token; e.binding != nil {
			m, err = e.binding.Protect(m)
		}
	}
	datagram, encodeErr := coapmsg.Encode(m)
	if err != nil || encodeErr != nil {
		return nil
	}
	return datagram
}

func (e *exchange) isLive(now time.Time) bool {
	return now.Sub(e.received).Abs() <= udp.ExchangeLifetime
}

// exchanges are a peer's latest, and take the place of go-coap's response cache (RFC 7252 §4.5).
type exchanges struct {
	latest []*exchange
	// marks go with latest. Most searches find nothing, and these spare them a cache miss for each exchange.
	marks  [keptExchanges]mark
	nextID uint16
	// traces are what is left of older requests that must not run again.
	traces []trace
}

// A mark has the start of an exchange's datagram hash and of its inner token.
type mark struct{ datagram, token [2]byte }

func (e *exchange) mark() (m mark) {
	m.datagram = [2]byte(e.datagram[:])
	copy(m.token[:], e.innerToken)
	return m
}

type trace struct {
	datagram [8]byte
	received int64
}

// wasCarriedOut spots a copy that the network has delayed for longer than its response is kept.
func (x *exchanges) wasCarriedOut(e *exchange) bool {
	return !e.safe && slices.ContainsFunc(x.traces, func(t trace) bool {
		return t.datagram == [8]byte(e.datagram[:]) && e.isLive(time.Unix(t.received, 0))
	})
}

func (x *exchanges) add(e *exchange) {
	e.innerID, x.nextID = int32(x.nextID), x.nextID+1
	if len(x.latest) == keptExchanges {
		// One that still waits for its response goes last.
		spent := max(0, slices.IndexFunc(x.latest[:keptExchanges/2], func(old *exchange) bool { return old.answered }))
		if old := x.latest[spent]; !old.safe && old.binding == nil {
			x.traces = append(x.traces[max(0, len(x.traces)-keptTraces+1):], trace{[8]byte(old.datagram[:]), old.received.Unix()})
		}
		x.latest = slices.Delete(x.latest, spent, spent+1)
		copy(x.marks[spent:], x.marks[spent+1:])
	}
	x.marks[len(x.latest)] = e.mark()
	x.latest = append(x.latest, e)
}

func (x *exchanges) find(fits func(*exchange) bool) *exchange {
	for _, e := range slices.Backward(x.latest) {
		if fits(e) {
			return e
		}
	}
	return nil
}

func (x *exchanges) repeatedBy(hash [sha256.Size]byte, now time.Time) *exchange {
	if !slices.ContainsFunc(x.marks[:], func(m mark) bool { return m.datagram == [2]byte(hash[:]) }) {
		return nil
	}
	return x.find(func(e *exchange) bool { return e.datagram == hash && e.isLive(now) })
}

func (x *exchanges) acknowledgedBy(m message.Message) *exchange {
	return x.find(func(e *exchange) bool {
		return m.Type == message.Acknowledgement && e.innerID == m.MessageID && !e.acknowledged
	})
}

func (x *exchanges) awaiting(separate message.Message) *exchange {
	return x.find(func(e *exchange) bool {
		return e.innerToken == string(separate.Token) && (!e.answered || e.separateID == separate.MessageID)
	})
}

// couldBeMistaken reports whether a separate response to an earlier request might be bound to e.
func (x *exchanges) couldBeMistaken(e *exchange) bool {
	token := e.mark().token
	return slices.ContainsFunc(x.marks[:], func(m mark) bool { return m.token == token }) && nil != x.find(func(old *exchange) bool {
		return old.innerToken == e.innerToken && old.content != e.content && !old.answered && !old.silent && old.observation == nil && old.isLive(e.received)
	})
}

// takeWithheld spares a challenged request from being carried out twice.
func (x *exchanges) takeWithheld(again *exchange, now time.Time) (message.Message, bool) {
	e := x.find(func(e *exchange) bool {
		return e.challenged && e.response.Code != codes.Empty && e.content == again.content && e.isLive(now)
	})
	if e == nil {
		return message.Message{}, false
	}
	response := e.response
	e.response = message.Message{}
	return response, true
}

// noCache stands in for go-coap's, which grows without bound and goes by the message ID alone.
type noCache struct{}

func (noCache) Load(string, *pool.Message) (bool, error) { return false, nil }
func (noCache) Store(string, *pool.Message) error        { return nil }
func (noCache) CheckExpirations(time.Time)               {}
