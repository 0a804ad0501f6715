package verifier

import (
	"crypto/sha256"
	"sync"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/lru"
)

// cacheAge is how long a token stays in the cache. If the source of keys is not a core.Withdrawer, a token can
// therefore be accepted for this long after its key was removed.
const cacheAge = time.Minute

// tokenCache saves the signature check and the decoding of a token that was
// seen before. It does not cache the decision: claims are checked on every request.
//
// A token earns its place by a second use. The cache therefore grows with the number of active clients, and not with
// the number of tokens.
type tokenCache struct {
	mu sync.Mutex
	// tokens are in the order in which they were opened.
	tokens *lru.Map[[sha256.Size]byte, cachedToken]
	seen   *sightings
}

type cachedToken struct {
	token  *core.Token
	opened time.Time
}

func newTokenCache(capacity int) *tokenCache {
	return &tokenCache{tokens: lru.New[[sha256.Size]byte, cachedToken](capacity), seen: newSightings(capacity)}
}

func (c *tokenCache) get(hash [sha256.Size]byte, now time.Time) (*core.Token, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	entry, found := c.tokens.Peek(hash)
	return entry.token, found && now.Sub(entry.opened).Abs() < cacheAge
}

// offer counts a use of a token that get did not find, and may cache it.
func (c *tokenCache) offer(hash [sha256.Size]byte, token *core.Token, now time.Time) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.tokens.DropOldest(func(old cachedToken) bool { return now.Sub(old.opened).Abs() >= cacheAge })
	before := c.seen.note(hash, now)
	if before.uses > 0 && now.Sub(before.last).Abs() < recently {
		c.tokens.Offer(hash, cachedToken{token, now})
	}
}
