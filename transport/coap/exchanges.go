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
	// keptExchanges is enough, since a client has one request outstanding at a time (RFC 7252 §4.7).
	keptExchanges = 16
	// keptTraces is more than the replay window of DTLS, which rejects any copy that is older still.
	keptTraces = 128
	// noMessageID is outside the range of message IDs.
	noMessageID = -1
)

// An exchange is a request and the response to it.
type exchange struct {
	// header has the type, message ID and token that the client sent.
	header message.Message
	// datagram is the hash of the bytes that arrived, and identifies a retransmission.
	// The message ID cannot do that, since message IDs wrap around and devices reboot.
	datagram [sha256.Size]byte
	// content is a hash that stays the same when the client repeats the request with an Echo value.
	content  [sha256.Size]byte
	received time.Time
	from     sender
	// credit is how many more bytes may be sent to from, if that address is not verified.
	credit int
	// binding protects the responses to an OSCORE request. It is nil for other requests.
	binding *oscore.Exchange

	// innerID and innerToken are the message ID and the token with which go-coap sees the request.
	innerID    int32
	innerToken string
	// observation is set if the request has registered one.
	observation *observation

	// safe is set if the method allows the request to run twice.
	safe bool
	// acknowledged is set by go-coap's ACK, which may be empty. answered is set by the response itself.
	acknowledged, answered bool
	// silent is set if the client may have asked for no response (RFC 7967).
	silent bool
	// separateID is the message ID of a separate response, which go-coap may retransmit, or noMessageID.
	separateID int32
	// response is in clear, and sent is its form on the wire.
	response message.Message
	sent     []byte
	// challenged is set once an Echo challenge has been sent in place of the response.
	challenged bool
}

// hashOf hashes the given parts of a request, except the options in leftOut. Lengths and marker bytes keep the parts
// apart, so that different requests have different inputs.
func hashOf(
	code codes.Code, token, payload []byte, options message.Options, leftOut ...message.OptionID,
) [sha256.Size]byte {
	const optionFollows, payloadFollows = 1, 0
	input := make([]byte, 0, 256)
	input = append(input, byte(code), byte(len(token)))
	input = append(input, token...)
	for _, option := range options {
		if slices.Contains(leftOut, option.ID) {
			continue
		}
		input = append(input, optionFollows)
		input = binary.BigEndian.AppendUint32(input, uint32(option.ID)<<16|uint32(len(option.Value)))
		input = append(input, option.Value...)
	}
	input = append(input, payloadFollows)
	input = append(input, payload...)
	return sha256.Sum256(input)
}

// innerTokenOf derives the token that go-coap sees from the client's token and from the resource that it asks for.
// The client's token alone is not safe, for two reasons. go-coap finds cached blocks by the token only. And OSCORE
// does not protect the token, so an on-path attacker could bind one resource's notifications to a request for another.
func innerTokenOf(r *message.Message) string {
	hash := hashOf(r.Code, r.Token, nil, r.Options,
		message.Observe, message.ETag, message.Block1, message.Block2, message.Size1, message.Size2, message.Echo)
	return string(hash[:message.MaxTokenSize])
}

func newExchange(in arrival, datagram [sha256.Size]byte, now time.Time) *exchange {
	r := in.request
	return &exchange{
		header:     message.Message{Type: r.Type, MessageID: r.MessageID, Token: slices.Clone(r.Token)},
		datagram:   datagram,
		content:    hashOf(r.Code, nil, r.Payload, r.Options, message.Echo),
		received:   now,
		from:       in.from,
		credit:     amplification * len(in.datagram),
		binding:    in.binding,
		innerToken: innerTokenOf(r),
		safe:       coapmsg.IsSafe(r.Code),
		silent:     r.Options.HasOption(message.NoResponse),
		separateID: noMessageID,
	}
}

// encode returns m as it goes to the client, or nil if it cannot be protected or encoded.
// A response gets the client's own token back, and OSCORE protection if the request had it.
func (e *exchange) encode(m message.Message) []byte {
	if m.Code == codes.Empty || coapmsg.IsRequest(m.Code) {
		return encodeOrNil(m)
	}
	m.Token = e.header.Token
	if e.binding == nil {
		return encodeOrNil(m)
	}
	protected, err := e.binding.Protect(m)
	if err != nil {
		return nil
	}
	return encodeOrNil(protected)
}

func encodeOrNil(m message.Message) []byte {
	datagram, err := coapmsg.Encode(m)
	if err != nil {
		return nil
	}
	return datagram
}

// isLive reports whether a copy of the request can still arrive (EXCHANGE_LIFETIME in RFC 7252 §4.8.2).
func (e *exchange) isLive(now time.Time) bool {
	return now.Sub(e.received).Abs() <= udp.ExchangeLifetime
}

// exchanges are a peer's latest exchanges, oldest first. They replace go-coap's response cache (RFC 7252 §4.5).
type exchanges struct {
	latest []*exchange
	// marks has an entry for each of latest. Most searches find nothing, and looking here first saves them
	// a CPU cache miss for each exchange.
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

// A trace is the start of the datagram hash of an evicted exchange, and the Unix time at which it came.
type trace struct {
	datagram [8]byte
	received int64
}

// wasCarriedOut reports whether e is a late copy of an unsafe request whose exchange has been evicted.
func (x *exchanges) wasCarriedOut(e *exchange) bool {
	return !e.safe && slices.ContainsFunc(x.traces, func(t trace) bool {
		return t.datagram == [8]byte(e.datagram[:]) && e.isLive(time.Unix(t.received, 0))
	})
}

// add stores e, and gives it the message ID that go-coap will see.
func (x *exchanges) add(e *exchange) {
	e.innerID = int32(x.nextID)
	x.nextID++
	if len(x.latest) == keptExchanges {
		x.evict()
	}
	x.marks[len(x.latest)] = e.mark()
	x.latest = append(x.latest, e)
}

// evict removes the oldest answered exchange in the older half, or the oldest of all if there is none.
func (x *exchanges) evict() {
	isAnswered := func(e *exchange) bool { return e.answered }
	index := max(0, slices.IndexFunc(x.latest[:keptExchanges/2], isAnswered))
	old := x.latest[index]
	if !old.safe && old.binding == nil { // OSCORE has a replay window of its own
		newest := x.traces[max(0, len(x.traces)-keptTraces+1):]
		newest = append(newest, trace{[8]byte(old.datagram[:]), old.received.Unix()})
		x.traces = newest
	}
	x.latest = slices.Delete(x.latest, index, index+1)
	copy(x.marks[index:], x.marks[index+1:])
}

// find returns the newest exchange that fits, or nil.
func (x *exchanges) find(fits func(*exchange) bool) *exchange {
	for _, e := range slices.Backward(x.latest) {
		if fits(e) {
			return e
		}
	}
	return nil
}

// repeatedBy returns the exchange of which a datagram with this hash is a retransmission, or nil.
func (x *exchanges) repeatedBy(hash [sha256.Size]byte, now time.Time) *exchange {
	if !slices.ContainsFunc(x.marks[:], func(m mark) bool { return m.datagram == [2]byte(hash[:]) }) {
		return nil
	}
	return x.find(func(e *exchange) bool { return e.datagram == hash && e.isLive(now) })
}

// acknowledgedBy returns the exchange that an ACK from go-coap belongs to, or nil.
func (x *exchanges) acknowledgedBy(m message.Message) *exchange {
	return x.find(func(e *exchange) bool {
		return m.Type == message.Acknowledgement && e.innerID == m.MessageID && !e.acknowledged
	})
}

// awaiting returns the exchange that a separate response from go-coap belongs to, or nil.
func (x *exchanges) awaiting(separate message.Message) *exchange {
	return x.find(func(e *exchange) bool {
		return e.innerToken == string(separate.Token) && (!e.answered || e.separateID == separate.MessageID)
	})
}

// couldBeMistaken reports whether a separate response to an earlier request might be bound to e.
func (x *exchanges) couldBeMistaken(e *exchange) bool {
	token := e.mark().token
	if !slices.ContainsFunc(x.marks[:], func(m mark) bool { return m.token == token }) {
		return false
	}
	rival := x.find(func(old *exchange) bool {
		isOtherWithSameToken := old.innerToken == e.innerToken && old.content != e.content
		awaitsResponse := !old.answered && !old.silent && old.observation == nil
		return isOtherWithSameToken && awaitsResponse && old.isLive(e.received)
	})
	return rival != nil
}

// takeWithheld removes and returns the response that was held back when the same request was challenged.
// The repeated request gets that response, so its handler does not run twice.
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

// noCache replaces go-coap's response cache, which has no size limit and finds responses by the message ID alone.
type noCache struct{}

func (noCache) Load(string, *pool.Message) (bool, error) { return false, nil }
func (noCache) Store(string, *pool.Message) error        { return nil }
func (noCache) CheckExpirations(time.Time)               {}
