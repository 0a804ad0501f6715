package connlimit

import "time"

const (
	// calmAfter is how long a listener must have had room for an overload to be over.
	// On a slow link, all places may come free together, once in each round trip.
	calmAfter = evictAfter + maxRoundTrip
	// shedInterval is the least time from the start of an overload to shedding, and from one shedding to the next.
	shedInterval = 10 * time.Second
	// shedTime is how long waiting connections are closed as fast as they can be accepted.
	shedTime = 250 * time.Millisecond
)

// An overload is a period in which a listener is full again and again. It learns from the connections that come:
//
//   - If they authenticate, they are a fleet and not an attack. Each is then closed after its second response, so that
//     a device which would keep its connection takes no longer than one which closes it. If the devices turn out to
//     make one request only, each is closed after the first.
//   - If they leave before their first request, the queue has grown longer than their timeout. Each connection would
//     reach its front with too little time left, and nobody would be served. So the queue is dropped, and the clients
//     that try again are served at once. While clients wait for their turn, it is never dropped.
type overload struct {
	lastFull time.Time
	// fleet is raised by a connection that authenticates, and lowered by one that is evicted for not doing so.
	fleet evidence
	// oneRequest is raised by a connection that is evicted, idle after its only request.
	oneRequest evidence
	// staleQueue is raised by a connection that ends without a request, and lowered by one that sends a request.
	staleQueue          evidence
	nextShed, shedUntil time.Time
}

// An evidence is the recent observations for something, less those against it.
type evidence int

// convincing is high enough that a few odd clients change nothing.
const convincing = 16

func (e *evidence) add(observations evidence) { *e = min(max(*e+observations, 0), 2*convincing) }

func (e *evidence) holds() bool { return *e >= convincing }

func (o *overload) lasts(now time.Time) bool { return now.Sub(o.lastFull) < calmAfter }

// noteFull begins an overload, or prolongs it.
func (o *overload) noteFull(now time.Time) {
	if !o.lasts(now) {
		*o = overload{nextShed: now.Add(shedInterval)}
	}
	o.lastFull = now
	if o.staleQueue.holds() && !now.Before(o.nextShed) {
		o.staleQueue = 0
		o.shedUntil = now.Add(shedTime)
		o.nextShed = now.Add(shedInterval)
	}
}

func (o *overload) countAuthenticated() { o.fleet.add(1) }
func (o *overload) countLate()          { o.fleet.add(-1) }
func (o *overload) countIdleAfterOne()  { o.oneRequest.add(1) }
func (o *overload) countAbandoned()     { o.staleQueue.add(1) }
func (o *overload) countRequest()       { o.staleQueue.add(-1) }

func (o *overload) isFleet() bool { return o.fleet.holds() }

func (o *overload) sheds(now time.Time) bool { return now.Before(o.shedUntil) }

// closesAfter reports whether a newcomer must leave after that many authenticated requests.
func (o *overload) closesAfter(served int, now time.Time) bool {
	if !o.lasts(now) || !o.isFleet() {
		return false
	}
	return served == openingRequests || o.oneRequest.holds()
}
