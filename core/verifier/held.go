package verifier

import (
	"cmp"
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
	// superseded orders the tokens of one key and one second, which their dates cannot.
	superseded *lru.Map[supersededName, struct{}]
}

type supersededName struct {
	key     heldName
	tokenID string
}

// A heldName is a symmetric key's ID, or else a key's thumbprint of either kind.
type heldName struct {
	id         string
	thumbprint core.Thumbprint
}

func nameOf(key *core.Key) heldName {
	if key.IsSecret() && key.ID() != "" {
		return heldName{id: key.ID()}
	}
	return heldName{thumbprint: key.JWKThumbprint()}
}

func nameOfToken(token *core.Token) heldName {
	cnf := &token.Claims.Confirmation
	if cnf.Key != nil {
		return nameOf(cnf.Key)
	}
	return heldName{thumbprint: *cmp.Or(cnf.JWKThumbprint, cnf.COSEThumbprint)}
}

func newHeldTokens(capacity int) *heldTokens {
	return &heldTokens{
		capacity:   capacity,
		superseded: lru.New[supersededName, struct{}](capacity),
		unproven:   lru.New[heldName, *core.Token](capacity),
		// A tenth is kept back, so that there is always room to upload.
		proven: lru.New[heldName, *core.Token](max(1, capacity-1-capacity/10)),
	}
}

func (h *heldTokens) lookUp(name heldName) (*core.Token, *lru.Map[heldName, *core.Token]) {
	if token, found := h.proven.Peek(name); found {
		return token, h.proven
	}
	token, _ := h.unproven.Peek(name)
	return token, h.unproven
}

// put overwrites void, which may be nil, without asking whether token can succeed it.
func (h *heldTokens) put(token, void *core.Token, now time.Time) error {
	name := nameOfToken(token)
	h.mu.Lock()
	defer h.mu.Unlock()
	if now.Sub(h.lastSweep).Abs() > heldSweepInterval {
		h.sweep(now)
	}
	old, list := h.lookUp(name)
	if old == nil {
		if oldest, _, found := h.unproven.Oldest(); found && h.unproven.Len()+h.proven.Len() >= h.capacity {
			h.unproven.Delete(oldest)
		}
	} else if old != void {
		if err := h.checkSuccession(old, token); err != nil {
			return err
		}
		if old.Claims.IssuedAt.Equal(token.Claims.IssuedAt) && old.Claims.ID != token.Claims.ID {
			h.superseded.Put(supersededName{name, old.Claims.ID}, struct{}{})
		}
	}
	list.Put(name, token)
	return nil
}

func (h *heldTokens) checkSuccession(old, next *core.Token) error {
	was, is := &old.Claims, &next.Claims
	_, undoesUpdate := h.superseded.Peek(supersededName{nameOfToken(next), is.ID})
	switch {
	case old.ProtectedBy != next.ProtectedBy || nameOfToken(old).id != "" && !was.Confirmation.Key.Equal(is.Confirmation.Key):
		return core.Refuse(core.InvalidToken, "the token's key ID is in use for another key; get a new token")
	case was.ClientID != is.ClientID:
		return core.Refuse(core.InvalidToken, "another client's token is held for this key")
	case is.IssuedAt.Before(was.IssuedAt) || undoesUpdate:
		// Else a replayed upload could undo a change of rights (RFC 9202 §3.4).
		return core.Refuse(core.InvalidToken, "a newer token for this key is held")
	}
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
	if id == "" {
		return nil
	}
	return h.under(heldName{id: id})
}

func (h *heldTokens) under(name heldName) *core.Token {
	h.mu.Lock()
	defer h.mu.Unlock()
	token, _ := h.lookUp(name)
	return token
}

// find returns the token that is held under one of key's names, and marks it if key has been proved.
func (h *heldTokens) find(key *core.Key, proved bool) *core.Token {
	name := nameOf(key)
	h.mu.Lock()
	defer h.mu.Unlock()
	token, list := h.lookUp(name)
	if token == nil && !key.IsSecret() {
		name = heldName{thumbprint: key.COSEThumbprint()}
		token, list = h.lookUp(name)
	}
	if token != nil && proved {
		if _, found := h.proven.Get(name); !found {
			list.Delete(name)
			h.proven.Put(name, token)
		}
	}
	return token
}
