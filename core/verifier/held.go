package verifier

import (
	"cmp"
	"sync"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/lru"
)

// heldCleanupInterval is the least time between two searches for expired tokens.
const heldCleanupInterval = time.Minute

// shelterTime is how long the shelter of heldTokens keeps the same tokens. A handshake over a slow link fits into it.
const shelterTime = time.Minute

// heldTokens keeps one token per key (RFC 9200 §5.10.1). A token is unproven until a client shows that it has the
// key. An attacker who overhears a token can upload it, so an upload only ever evicts an unproven token.
//
// If uploads come so fast that each evicts one whose handshake is still under way, no client would ever finish. So
// some of the tokens that are due for eviction move to a shelter, where their clients have time to prove them.
type heldTokens struct {
	capacity int

	mu          sync.Mutex
	unproven    *lru.Map[heldName, *core.Token]
	proven      *lru.Map[heldName, *core.Token]
	lastCleanup time.Time
	// sheltered tokens are unproven too. The shelter was last emptied at shelterOpened.
	sheltered     *lru.Map[heldName, *core.Token]
	shelterOpened time.Time
	// superseded has the tokens that were replaced by one issued in the same second. Their iat cannot order them.
	superseded *lru.Map[supersededName, struct{}]
}

type supersededName struct {
	key     heldName
	tokenID string
}

// A heldName is the ID of a symmetric key that has one. For other keys it is the JWK or the COSE thumbprint.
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
		sheltered:  lru.New[heldName, *core.Token](capacity),
		// A tenth of the capacity is reserved for unproven tokens, so that there is always room to upload.
		proven: lru.New[heldName, *core.Token](max(1, capacity-1-capacity/10)),
	}
}

// lookUp returns the token for name, if any, and the list in which it belongs. The caller holds the lock.
func (h *heldTokens) lookUp(name heldName) (*core.Token, *lru.Map[heldName, *core.Token]) {
	if token, found := h.proven.Peek(name); found {
		return token, h.proven
	}
	if token, found := h.sheltered.Peek(name); found {
		return token, h.sheltered
	}
	token, _ := h.unproven.Peek(name)
	return token, h.unproven
}

// put stores token. If a token is held for the same key, token must be its successor. The exception is invalid,
// which may be nil: a token that the caller has found to be expired or revoked.
func (h *heldTokens) put(token, invalid *core.Token, now time.Time) error {
	name := nameOfToken(token)
	h.mu.Lock()
	defer h.mu.Unlock()
	if now.Sub(h.lastCleanup).Abs() > heldCleanupInterval {
		h.deleteExpired(now)
	}
	old, list := h.lookUp(name)
	if old == nil {
		h.evictIfFull(now)
	} else if old != invalid {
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

// evictIfFull evicts the oldest unproven token that finds no shelter, if there is no room for another.
func (h *heldTokens) evictIfFull(now time.Time) {
	isFull := func() bool { return h.unproven.Len()+h.sheltered.Len()+h.proven.Len() >= h.capacity }
	if isFull() && now.Sub(h.shelterOpened).Abs() >= shelterTime {
		h.sheltered.DropOldest(func(*core.Token) bool { return true })
		h.shelterOpened = now
	}
	for isFull() {
		name, token, found := h.unproven.Oldest()
		if !found {
			return
		}
		h.unproven.Delete(name)
		if h.sheltered.Len() < h.capacity/20 { // half of what is reserved for unproven tokens
			h.sheltered.Put(name, token)
		}
	}
}

// checkSuccession allows next to replace old if it has the same issuer, key and client, and is not older.
func (h *heldTokens) checkSuccession(old, next *core.Token) error {
	isOtherIssuer := old.ProtectedBy != next.ProtectedBy
	isHeldByID := nameOfToken(old).id != ""
	isOtherKey := isHeldByID && !old.Claims.Confirmation.Key.Equal(next.Claims.Confirmation.Key)
	if isOtherIssuer || isOtherKey {
		return core.Refuse(core.InvalidToken, "the token's key ID is in use for another key; get a new token")
	}
	if old.Claims.ClientID != next.Claims.ClientID {
		return core.Refuse(core.InvalidToken, "another client's token is held for this key")
	}
	// Without this check, a replayed upload could undo an update of access rights (RFC 9202 §3.4).
	_, wasSuperseded := h.superseded.Peek(supersededName{nameOfToken(next), next.Claims.ID})
	if wasSuperseded || next.Claims.IssuedAt.Before(old.Claims.IssuedAt) {
		return core.Refuse(core.InvalidToken, "a newer token for this key is held")
	}
	return nil
}

func (h *heldTokens) deleteExpired(now time.Time) {
	h.lastCleanup = now
	for _, list := range []*lru.Map[heldName, *core.Token]{h.unproven, h.sheltered, h.proven} {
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

// find returns the token that is held under one of key's names, or nil.
// If proved is set, the token becomes the most recently used of the proven ones.
func (h *heldTokens) find(key *core.Key, proved bool) *core.Token {
	name := nameOf(key)
	h.mu.Lock()
	defer h.mu.Unlock()
	if proved { // as for each request on an association
		if token, found := h.proven.Get(name); found {
			return token
		}
	}
	token, list := h.lookUp(name)
	if token == nil && !key.IsSecret() {
		name = heldName{thumbprint: key.COSEThumbprint()}
		token, list = h.lookUp(name)
	}
	if token == nil || !proved {
		return token
	}
	_, wasProven := h.proven.Get(name)
	if !wasProven {
		list.Delete(name)
		h.proven.Put(name, token)
	}
	return token
}
