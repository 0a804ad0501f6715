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
type tokenCache struct {
	mu     sync.Mutex
	tokens *lru.Map[[sha256.Size]byte, cachedToken]
}

type cachedToken struct {
	token  *core.Token
	opened time.Time
}

func newTokenCache(capacity int) *tokenCache {
	return &tokenCache{tokens: lru.New[[sha256.Size]byte, cachedToken](capacity)}
}

func (c *tokenCache) get(hash [sha256.Size]byte, now time.Time) (*core.Token, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	entry, found := c.tokens.Get(hash)
	return entry.token, found && now.Sub(entry.opened).Abs() < cacheAge
}

func (c *tokenCache) put(hash [sha256.Size]byte, token *core.Token, now time.Time) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.tokens.DropOldest(func(old cachedToken) bool { return now.Sub(old.opened) >= cacheAge })
	c.tokens.Put(hash, cachedToken{token, now})
}
