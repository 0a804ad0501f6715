package coap

import (
	"net/netip"
	"sync"
	"time"

	"github.com/edgeauth/edgeauth/internal/lru"
)

// A peerName identifies a DTLS session or an OSCORE context by its serial, and a sender of plain CoAP by its address.
type peerName struct {
	serial  uint64
	address netip.AddrPort
}

// An evictionRule says how long a peer must have been silent before a newcomer can evict it from a full table.
// A peer is busy while it observes something, or waits for a response.
type evictionRule struct{ ifIdle, ifBusy time.Duration }

var (
	// evictAny is for plain CoAP, where a newcomer must always be able to upload its token.
	evictAny = evictionRule{}
	// evictUnlessBusy is for OSCORE, where the context outlives its peer.
	evictUnlessBusy = evictionRule{ifBusy: time.Minute}
	// evictIfInactive is for DTLS, where an evicted client needs a new handshake.
	evictIfInactive = evictionRule{ifIdle: time.Minute, ifBusy: time.Minute}
)

// evictionTries limits how many busy peers one search passes over.
const evictionTries = 64

// A peerTable holds a bounded number of peers. Its methods never lock a peer while they hold the table's lock.
type peerTable struct {
	capacity int
	rule     evictionRule
	now      func() time.Time

	mu       sync.Mutex
	peers    *lru.Map[peerName, *peer]
	isClosed bool
}

func newPeerTable(capacity int, rule evictionRule, now func() time.Time) *peerTable {
	return &peerTable{capacity: capacity, rule: rule, now: now, peers: lru.New[peerName, *peer](capacity)}
}

// find returns the peer with this name, or nil.
func (t *peerTable) find(name peerName) *peer {
	t.mu.Lock()
	defer t.mu.Unlock()
	p, _ := t.peers.Peek(name)
	return p
}

// touch marks p as the most recently active peer.
func (t *peerTable) touch(p *peer) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.peers.Get(p.name)
}

// add stores a peer with a new name, and reports whether there was room. It may end another peer for that.
func (t *peerTable) add(p *peer) bool {
	evicted, isAdded := t.put(p)
	if evicted != nil {
		evicted.end()
	}
	return isAdded
}

func (t *peerTable) put(p *peer) (evicted *peer, isAdded bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.isClosed {
		return nil, false
	}
	if t.peers.Len() >= t.capacity {
		evicted = t.evictable()
		if evicted == nil {
			return nil, false
		}
		t.peers.Delete(evicted.name)
	}
	t.peers.Put(p.name, p)
	return evicted, true
}

// evictable returns the least recently active peer that the rule allows to be evicted, or nil. It prefers an idle one.
// The caller holds the lock.
func (t *peerTable) evictable() *peer {
	now := t.now()
	var busy *peer
	for range min(t.peers.Len(), evictionTries) {
		_, oldest, _ := t.peers.Oldest()
		if !oldest.isBusy() {
			if oldest.silence(now) >= t.rule.ifIdle {
				return oldest
			}
			break
		}
		t.peers.Get(oldest.name) // moves it to the recent end, so that the next search starts with others
		if busy == nil || oldest.silence(now) > busy.silence(now) {
			busy = oldest
		}
	}
	if busy == nil || busy.silence(now) < t.rule.ifBusy {
		return nil
	}
	return busy
}

// remove deletes p, unless another peer has its name by now.
func (t *peerTable) remove(p *peer) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if current, _ := t.peers.Peek(p.name); current == p {
		t.peers.Delete(p.name)
	}
}

func (t *peerTable) all() []*peer {
	t.mu.Lock()
	defer t.mu.Unlock()
	peers := make([]*peer, 0, t.peers.Len())
	for _, p := range t.peers.All() {
		peers = append(peers, p)
	}
	return peers
}

// close ends every peer, and lets no new one in.
func (t *peerTable) close() {
	t.mu.Lock()
	t.isClosed = true
	t.mu.Unlock()
	for _, p := range t.all() {
		p.end()
	}
}
