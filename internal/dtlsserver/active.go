package dtlsserver

import (
	"sync"

	"github.com/edgeauth/edgeauth/internal/lru"
)

// An activeSet bounds the sessions that have a pion connection. To make room, it stops the least recently used link.
// That link's session is parked as soon as pion has read what was queued.
type activeSet struct {
	capacity int
	// slots has an element for each connection, also for those that are about to be parked. It is a quarter larger
	// than capacity, so a session waits for a slot only if parking cannot keep up.
	slots chan struct{}

	mu sync.Mutex
	// links has the round in which each link was last used. stopUnused starts a new round.
	links *lru.Map[*link, *uint64]
	round uint64
}

func newActiveSet(capacity int) *activeSet {
	return &activeSet{
		capacity: capacity,
		slots:    make(chan struct{}, capacity+capacity/4+1),
		links:    lru.New[*link, *uint64](capacity),
	}
}

func (a *activeSet) acquire() { a.slots <- struct{}{} }
func (a *activeSet) release() { <-a.slots }

// add stores the link of a session that has a slot.
func (a *activeSet) add(l *link) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if oldest, _, _ := a.links.Oldest(); a.links.Len() >= a.capacity {
		a.links.Delete(oldest)
		oldest.stop()
	}
	a.links.Put(l, new(a.round))
}

func (a *activeSet) remove(l *link) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.links.Delete(l)
}

func (a *activeSet) markUsed(l *link) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if round, found := a.links.Get(l); found {
		*round = a.round
	}
}

// stopUnused stops the links that have not been used since its last call.
func (a *activeSet) stopUnused() {
	a.mu.Lock()
	defer a.mu.Unlock()
	for l, round := range a.links.All() {
		if *round != a.round {
			a.links.Delete(l)
			l.stop()
		}
	}
	a.round++
}
