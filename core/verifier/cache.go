package verifier

import (
	"crypto/sha256"
	"sync"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/lru"
)

// tokenCache spares the signature check and the decoding of a token that was
// seen before. It holds no verdict: claims are checked on every request.
type tokenCache struct {
	mu     sync.Mutex
	tokens *lru.Map[[sha256.Size]byte, *core.Token]
}

func newTokenCache(capacity int) *tokenCache {
	return &tokenCache{tokens: lru.New[[sha256.Size]byte, *core.Token](capacity)}
}

func (c *tokenCache) get(hash [sha256.Size]byte) (*core.Token, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.tokens.Get(hash)
}

func (c *tokenCache) put(hash [sha256.Size]byte, token *core.Token) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.tokens.Put(hash, token)
}
