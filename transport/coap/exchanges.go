package coap

import (
	"crypto/sha256"
	"encoding/binary"
	"net/netip"
	"slices"
	"time"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/edgeauth/edgeauth/internal/coapconn"
	"github.com/edgeauth/edgeauth/internal/wire/coapmsg"
	"github.com/edgeauth/edgeauth/internal/wire/oscore"
)

const (
	// exchangeLifetime is how long a copy of a request can still arrive (RFC 7252 §4.8.2).
	exchangeLifetime = 247 * time.Second
	// keptExchanges is enough, since a client has one request outstanding at a time (RFC 7252 §4.7).
	keptExchanges = 16
	// keptTraces is more than the replay window of DTLS, which rejects any copy that is older still.
	keptTraces = 128
)

// A digest is the first half of a SHA-256 hash.
type digest [16]byte

func digestOf(data []byte) digest {
	hash := sha256.Sum256(data)
	return digest(hash[:])
}

// digestOfParts hashes the given parts of a request, except the options in leftOut. Lengths and marker bytes keep the
// parts apart, so that different requests have different inputs.
func digestOfParts(code codes.Code, payload []byte, options message.Options, leftOut ...message.OptionID) digest {
	const optionFollows, payloadFollows = 1, 0
	input := make([]byte, 0, 256)
	input = append(input, byte(code))
	for _, option := range options {
		if slices.Contains(leftOut, option.ID) {
			continue
		}
		input = append(input, optionFollows)
		input = binary.BigEndian.AppendUint32(input, uint32(option.ID)<<16|uint32(len(option.Value)))
		input = append(input, option.Value...)
	}
	input = append(input, payloadFollows)
	return digestOf(append(input, payload...))
}

// An exchange is a request and the reply to it. The peer's lock guards it.
type exchange struct {
	header   requestHeader
	received time.Time
	// from is where the response goes.
	from *address
	// content stays the same when the client repeats the request with an Echo value.
	content digest
	// binding protects the responses to an OSCORE request, and outer splits them. Both may be nil.
	binding *oscore.Exchange
	outer   *outerBlocks
	lane    *lane
	// call is set while a handler is running, or may still write a response.
	call *call

	// reply is what a retransmission gets: the response, or until then an empty ACK.
	reply    []byte
	response keptResponse
	// echo is the request's Echo value, or nil.
	echo []byte
	// challenged are the addresses that have got an Echo challenge in place of the response.
	challenged []netip.AddrPort

	// isSafe is set if the method allows the request to run twice.
	isSafe bool
	// isAcknowledged is set by an empty ACK, and isAnswered by the response.
	isAcknowledged, isAnswered bool
}

// A keptResponse is a response in clear, with the checks that a client must still pass to get it later.
type keptResponse struct {
	message.Message
	checks *accessCheck
}

// A requestHeader is what a reply must repeat.
type requestHeader struct {
	Type      message.Type
	MessageID int32
	Token     message.Token
}

func newExchange(in *arrival, from *address, now time.Time) *exchange {
	echo, _ := in.Options.GetBytes(message.Echo)
	return &exchange{
		header:   requestHeader{Type: in.Type, MessageID: in.MessageID, Token: slices.Clone(in.Token)},
		received: now,
		from:     from,
		content:  digestOfParts(in.Code, in.Payload, in.Options, message.Echo),
		binding:  in.binding,
		outer:    in.outer,
		echo:     slices.Clone(echo),
		isSafe:   coapmsg.IsSafe(in.Code),
	}
}

// needsTrace reports whether only a trace can keep a late copy from running. OSCORE has a replay window for that.
func (e *exchange) needsTrace() bool { return !e.isSafe && e.binding == nil }

func (e *exchange) isRunning() bool { return e.call != nil && !e.call.hasReturned }

// exchanges are a peer's latest exchanges, by which it answers retransmissions (RFC 7252 §4.5). They are found by the
// digest of their datagram. The message ID cannot do that, since message IDs wrap around and devices reboot.
type exchanges struct {
	// latest and traces are in the order of arrival.
	latest []keptExchange
	// traces are what is left of older requests that must not run again.
	traces []trace
}

type keptExchange struct {
	datagram digest
	*exchange
}

type trace struct {
	datagram [8]byte
	// received is a Unix time.
	received int64
}

func isLive(received, now time.Time) bool { return now.Sub(received).Abs() <= exchangeLifetime }

// withDatagram returns the exchange of which a datagram is a retransmission, or nil.
func (x *exchanges) withDatagram(datagram digest, now time.Time) *exchange {
	for _, kept := range x.latest {
		if kept.datagram == datagram && isLive(kept.received, now) {
			return kept.exchange
		}
	}
	return nil
}

// hasTrace reports whether a datagram is a late copy of a request whose exchange has been evicted.
func (x *exchanges) hasTrace(datagram digest, now time.Time) bool {
	return slices.ContainsFunc(x.traces, func(t trace) bool {
		return t.datagram == [8]byte(datagram[:]) && isLive(time.Unix(t.received, 0), now)
	})
}

// add stores e. To make room, it evicts the oldest exchange whose handler is not running. But one that still awaits
// a separate response is kept, for as long as few others do.
func (x *exchanges) add(datagram digest, e *exchange) {
	for len(x.latest) >= keptExchanges {
		index := slices.IndexFunc(x.latest[:keptExchanges/2], func(kept keptExchange) bool { return kept.call == nil })
		if index < 0 {
			index = slices.IndexFunc(x.latest, func(kept keptExchange) bool { return !kept.isRunning() })
		}
		if index < 0 {
			break
		}
		x.evict(index)
	}
	x.latest = append(x.latest, keptExchange{datagram, e})
}

func (x *exchanges) evict(index int) {
	old := x.latest[index]
	x.latest = slices.Delete(x.latest, index, index+1)
	if old.needsTrace() {
		newest := x.traces[max(0, len(x.traces)-keptTraces+1):]
		newest = append(newest, trace{[8]byte(old.datagram[:]), old.received.Unix()})
		x.traces = newest
	}
}

// deleteOld evicts the answered exchanges whose client has stopped waiting, and deletes the traces that have expired.
func (x *exchanges) deleteOld(now time.Time) {
	for index, kept := range slices.Backward(x.latest) {
		if kept.call == nil && now.Sub(kept.received).Abs() > coapconn.MaxTransmitWait {
			x.evict(index)
		}
	}
	x.traces = slices.DeleteFunc(x.traces, func(t trace) bool { return !isLive(time.Unix(t.received, 0), now) })
}

// findCall returns the newest call that fits, or nil.
func (x *exchanges) findCall(fits func(*call) bool) *call {
	for _, kept := range slices.Backward(x.latest) {
		if kept.call != nil && fits(kept.call) {
			return kept.call
		}
	}
	return nil
}
