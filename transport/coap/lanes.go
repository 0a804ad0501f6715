package coap

import (
	"sync/atomic"
	"time"

	"github.com/plgd-dev/go-coap/v3/message"

	"github.com/edgeauth/edgeauth/internal/handoff"
)

// At a limit on running handlers, a request is dropped. Its client's retransmissions then slow down by themselves.
const (
	maxCallsOfPeer = 32
	maxCallsOfLane = 256
	// maxAuthenticatedCalls is larger, because these handlers wait for upstreams.
	maxAuthenticatedCalls = 2048
)

const (
	// quickCall is how long a handler may take, and still count as quick.
	quickCall = 100 * time.Microsecond
	// A slower one costs its lane a penalty of one for each quickCall that it took, up to maxPenalty.
	maxPenalty = int32(handoff.Limit / quickCall)
)

// A lane is a class of requests, with its own limit on running handlers.
//
// While its handlers are quick, the read loop runs them itself, which saves about a third of a request's CPU time.
// A slow handler gives the lane a penalty, and each quick one takes one off. While there is a penalty, every call gets
// a goroutine. For example, a lane whose handlers wait for an upstream always has one. If a handler blocks in a lane
// that has been quick, the loop waits for handoff.Limit once, and not again before 200 more quick calls.
type lane struct {
	limit            int32
	running, penalty atomic.Int32
}

// lanes keep a slow upstream from stopping a device that asks for a token, and unauthenticated clients from stopping
// one that asks for a resource.
type lanes struct {
	anonymousToEndpoint, anonymousToHandler         lane
	authenticatedToEndpoint, authenticatedToHandler lane
}

func newLanes() *lanes {
	all := &lanes{
		anonymousToEndpoint:     lane{limit: maxCallsOfLane},
		anonymousToHandler:      lane{limit: maxCallsOfLane},
		authenticatedToEndpoint: lane{limit: maxCallsOfLane},
		authenticatedToHandler:  lane{limit: maxAuthenticatedCalls},
	}
	// Other people's handlers count as slow until they have been seen to be quick.
	all.anonymousToHandler.penalty.Store(maxPenalty)
	all.authenticatedToHandler.penalty.Store(maxPenalty)
	return all
}

func (p *peer) laneOf(options message.Options) *lane {
	path, _ := options.Path() // no Uri-Path is the root
	isEndpoint := p.socket.endpoints[path].serve != nil
	all := p.socket.lanes
	switch {
	case p.isAuthenticated() && isEndpoint:
		return &all.authenticatedToEndpoint
	case p.isAuthenticated():
		return &all.authenticatedToHandler
	case isEndpoint:
		return &all.anonymousToEndpoint
	default:
		return &all.anonymousToHandler
	}
}

// isFull reports whether no more handlers may start. Concurrent callers can exceed the limit by a few.
func (l *lane) isFull() bool { return l.running.Load() >= l.limit }

func (l *lane) isQuick() bool { return l.penalty.Load() == 0 }

// noticeDuration records how long a handler took. An update that is lost in a race does no harm.
func (l *lane) noticeDuration(took time.Duration) {
	penalty := l.penalty.Load()
	if took > quickCall {
		added := int32(min(took, handoff.Limit) / quickCall)
		l.penalty.Store(min(penalty+added, maxPenalty))
	} else if penalty > 0 {
		l.penalty.Store(penalty - 1)
	}
}
