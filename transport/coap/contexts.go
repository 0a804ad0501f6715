package coap

import (
	"sync"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/lru"
	"github.com/edgeauth/edgeauth/internal/wire/oscore"
)

// A securityContext is an OSCORE context, with the role of the peer that it belongs to.
type securityContext struct {
	*oscore.Context
	name contextName
	// serial is different for each context, also for one that has been derived again from the same secret.
	serial    uint64
	idContext string
	role      role
	// added is when the context was stored.
	added time.Time
}

// A contextName is what a request finds its context by.
type contextName struct {
	recipientID string
	// preshared is the ID Context and a client's PSK, and is empty for the context of a token.
	preshared string
}

// shelterTime is long enough for a client on a slow, lossy link to send its first request.
const shelterTime = time.Minute

// contexts are a server's OSCORE contexts. A context is unproven until a fresh request has been accepted with it.
// An attacker can replay an overheard upload or request, so those only ever evict unproven contexts.
//
// If contexts come so fast that each evicts one whose first request is still on its way, no client would get through.
// So a quarter of the places for unproven contexts is a shelter, from which none is evicted before shelterTime.
type contexts struct {
	capacity int
	now      func() time.Time

	mu                          sync.Mutex
	unproven, sheltered, proven *lru.Map[contextName, *securityContext]
	// byKeyID has the one proven context of each token's master secret (RFC 9203 §6).
	byKeyID map[string]*securityContext
}

func newContexts(capacity int, now func() time.Time) *contexts {
	return &contexts{
		capacity:  capacity,
		byKeyID:   map[string]*securityContext{},
		now:       now,
		unproven:  lru.New[contextName, *securityContext](capacity - capacity/4),
		sheltered: lru.New[contextName, *securityContext](capacity / 4),
		proven:    lru.New[contextName, *securityContext](capacity),
	}
}

// lookUp returns the context with this name, or nil. The caller holds the lock.
func (t *contexts) lookUp(name contextName) *securityContext {
	if c, found := t.proven.Peek(name); found {
		return c
	}
	if c, found := t.sheltered.Peek(name); found {
		return c
	}
	c, _ := t.unproven.Peek(name)
	return c
}

func (t *contexts) find(name contextName) *securityContext {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.lookUp(name)
}

// add stores c as unproven, unless a context has its name already. It returns the context that has the name now.
func (t *contexts) add(c *securityContext) *securityContext {
	t.mu.Lock()
	defer t.mu.Unlock()
	if present := t.lookUp(c.name); present != nil {
		return present
	}
	c.added = t.now()
	if t.hasShelterFor(c) {
		t.sheltered.Put(c.name, c)
	} else {
		t.unproven.Put(c.name, c)
	}
	return c
}

// hasShelterFor reports whether the shelter has a free place, or one that may be taken over. The caller holds the lock.
func (t *contexts) hasShelterFor(c *securityContext) bool {
	_, oldest, found := t.sheltered.Oldest()
	return t.sheltered.Len() < t.capacity/4 || found && c.added.Sub(oldest.added).Abs() >= shelterTime
}

// prove marks c as proven and as most recently used, and reports whether it was unproven before.
// c then replaces any earlier context of the same token.
func (t *contexts) prove(c *securityContext) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	_, wasProven := t.proven.Get(c.name)
	if wasProven || t.lookUp(c.name) != c {
		return false
	}
	t.unproven.Delete(c.name)
	t.sheltered.Delete(c.name)
	if key := c.role.holder; key != nil {
		t.delete(t.byKeyID[key.ID()])
		t.byKeyID[key.ID()] = c
	}
	if _, oldest, _ := t.proven.Oldest(); t.proven.Len() >= t.capacity {
		t.delete(oldest)
	}
	t.proven.Put(c.name, c)
	return true
}

func (t *contexts) discard(c *securityContext) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.delete(c)
}

// discardUnless discards the proven contexts of tokens for whose key holds returns false.
// It does not keep the lock while it calls holds.
func (t *contexts) discardUnless(holds func(*core.Key) bool) {
	var all []*securityContext
	t.mu.Lock()
	for _, c := range t.byKeyID {
		all = append(all, c)
	}
	t.mu.Unlock()
	for _, c := range all {
		if !holds(c.role.holder) {
			t.discard(c)
		}
	}
}

// delete removes c, which may be nil or already removed. The caller holds the lock.
func (t *contexts) delete(c *securityContext) {
	if c == nil || t.lookUp(c.name) != c {
		return
	}
	t.unproven.Delete(c.name)
	t.sheltered.Delete(c.name)
	t.proven.Delete(c.name)
	if key := c.role.holder; key != nil && t.byKeyID[key.ID()] == c {
		delete(t.byKeyID, key.ID())
	}
}
