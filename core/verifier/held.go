package verifier

import (
	"sync"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/lru"
)

const heldSweepInterval = time.Minute

// heldTokens keeps one token per key (RFC 9200 §5.10.1). Anyone who overhears a
// token can upload it, so uploads only ever push out tokens that are unproven.
type heldTokens struct {
	capacity int

	mu        sync.Mutex
	unproven  *lru.Map[heldName, *core.Token]
	proven    *lru.Map[heldName, *core.Token]
	lastSweep time.Time
}

// A heldName is a key's ID, or its thumbprint if it has none.
type heldName struct {
	id         string
	thumbprint core.Thumbprint
}

func nameOf(key *core.Key) heldName {
	if key.ID() != "" {
		return heldName{id: key.ID()}
	}
	return heldName{thumbprint: key.JWKThumbprint()}
}

func newHeldTokens(capacity int) *heldTokens {
	return &heldTokens{
		capacity: capacity,
		unproven: lru.New[heldName, *core.Token](capacity),
		// A tenth is kept back, so that there is always room to upload.
		proven: lru.New[heldName, *core.Token](max(1, capacity-1-capacity/10)),
	}
}

func (h *heldTokens) find(name heldName) (*core.Token, *lru.Map[heldName, *core.Token]) {
	if token, found := h.proven.Peek(name); found {
		return token, h.proven
	}
	token, _ := h.unproven.Peek(name)
	return token, h.unproven
}

func (h *heldTokens) put(token *core.Token, now time.Time) error {
	key := token.Claims.Confirmation.Key
	h.mu.Lock()
	defer h.mu.Unlock()
	if now.Sub(h.lastSweep).Abs() > heldSweepInterval {
		h.sweep(now)
	}
	old, list := h.find(nameOf(key))
	switch {
	case old == nil:
		if oldest, _, found := h.unproven.Oldest(); found && h.unproven.Len()+h.proven.Len() >= h.capacity {
			h.unproven.Delete(oldest)
		}
	case !now.Before(old.Claims.Expires):
	case old.ProtectedBy != token.ProtectedBy || !old.Claims.Confirmation.Key.Equal(key):
		return core.Refuse(core.InvalidToken, "the token's key ID is in use for another key; get a new token")
	case token.Claims.IssuedAt.Before(old.Claims.IssuedAt):
		// Else a replayed upload could undo a change of rights (RFC 9202 §3.4).
		return core.Refuse(core.InvalidToken, "a newer token for this key is held")
	}
	list.Put(nameOf(key), token)
	return nil
}

func (h *heldTokens) sweep(now time.Time) {
	h.lastSweep = now
	for _, list := range []*lru.Map[heldName, *core.Token]{h.unproven, h.proven} {
		for name, token := range list.All() {
			if !now.Before(token.Claims.Expires) {
				list.Delete(name)
			}
		}
	}
}

func (h *heldTokens) byKeyID(id string) *core.Token {
	h.mu.Lock()
	defer h.mu.Unlock()
	token, _ := h.find(heldName{id: id})
	return token
}

// peek returns the token that is bound to key.
func (h *heldTokens) peek(key *core.Key) *core.Token {
	h.mu.Lock()
	defer h.mu.Unlock()
	if token, _ := h.find(nameOf(key)); token != nil && token.Claims.Confirmation.Key.Equal(key) {
		return token
	}
	return nil
}

// use returns the token that is held under key's name, and marks it as proven.
func (h *heldTokens) use(key *core.Key) *core.Token {
	name := nameOf(key)
	h.mu.Lock()
	defer h.mu.Unlock()
	if token, found := h.proven.Get(name); found {
		return token
	}
	token, found := h.unproven.Peek(name)
	if found {
		h.unproven.Delete(name)
		h.proven.Put(name, token)
	}
	return token
}
