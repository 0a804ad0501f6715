package coap

import (
	"sync"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/lru"
	"github.com/edgeauth/edgeauth/internal/wire/oscore"
)

// A securityContext is an OSCORE context, and whose it is.
type securityContext struct {
	*oscore.Context
	name      contextName
	idContext string
	role      role
}

type contextName struct {
	recipientID string
	// preshared is a client's ID and PSK, and is empty for the context of a token.
	preshared string
}

// contexts are proven by a fresh request. Anyone who overhears an upload or a
// request can replay it, so those only ever push out contexts that are unproven.
type contexts struct {
	capacity int

	mu               sync.Mutex
	unproven, proven *lru.Map[contextName, *securityContext]
	// byKeyID has the one proven context of each token's master secret (RFC 9203 §6).
	byKeyID map[string]*securityContext
}

func newContexts(capacity int) *contexts {
	return &contexts{
		capacity: capacity, byKeyID: map[string]*securityContext{},
		unproven: lru.New[contextName, *securityContext](capacity), proven: lru.New[contextName, *securityContext](capacity),
	}
}

func (t *contexts) lookUp(name contextName) *securityContext {
	c, found := t.proven.Peek(name)
	if !found {
		c, _ = t.unproven.Peek(name)
	}
	return c
}

func (t *contexts) find(name contextName) *securityContext {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.lookUp(name)
}

// add reports whether c has its name, which it has not if another was quicker.
func (t *contexts) add(c *securityContext) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if present := t.lookUp(c.name); present != nil {
		return present == c
	}
	t.unproven.Put(c.name, c)
	return true
}

// prove reports whether c was unproven.
func (t *contexts) prove(c *securityContext) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if _, found := t.proven.Get(c.name); found || t.lookUp(c.name) != c {
		return false
	}
	t.unproven.Delete(c.name)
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

// discardUnless looks at the contexts of tokens, and holds no lock meanwhile.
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

func (t *contexts) delete(c *securityContext) {
	if c == nil || t.lookUp(c.name) != c {
		return
	}
	t.unproven.Delete(c.name)
	t.proven.Delete(c.name)
	if key := c.role.holder; key != nil && t.byKeyID[key.ID()] == c {
		delete(t.byKeyID, key.ID())
	}
}
