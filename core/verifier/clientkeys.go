package verifier

import (
	"math"
	"sync"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/lru"
	"github.com/edgeauth/edgeauth/internal/sigtable"
)

const (
	// A key gets a small or a large table after this many valid proofs. That is about when a table has repaid the time
	// to build it and, for the large one, its memory.
	usesToEarnSmall = 3
	usesToEarnLarge = 200
	// coldAfter is how long a table must be unused before it can be evicted for another key's.
	coldAfter = time.Minute
	// expiresAfter is how long a table must be unused before it is evicted even if there is room. Many clients make
	// a new key for each token.
	expiresAfter = time.Hour
	// smallestTable is the size in bytes that bounds the number of candidates.
	smallestTable = 2 << 10
)

// clientKeys keeps precomputed tables, which speed up verification, for the keys that sign many proofs. A new key
// waits in a list of candidates, and can evict only a cold table. So a stream of new keys evicts no table in use.
type clientKeys struct {
	// budget bounds usedBytes.
	budget int

	mu sync.Mutex
	// candidates counts the valid proofs of each key that has no table yet.
	candidates *lru.Map[core.Thumbprint, int]
	tables     *lru.Map[core.Thumbprint, *keyTable]
	usedBytes  int
}

type keyTable struct {
	// table is nil while the first is being built, and for a key that can have none.
	table       sigtable.Table
	bytes, uses int
	lastUsed    time.Time
}

func newClientKeys(budget int) *clientKeys {
	return &clientKeys{
		budget:     budget,
		candidates: lru.New[core.Thumbprint, int](max(budget, 0) / smallestTable),
		tables:     lru.New[core.Thumbprint, *keyTable](math.MaxInt),
	}
}

func (c *clientKeys) serves(key *core.Key) bool {
	return c.budget > 0 && (key.Algorithm() == core.ES256 || key.Algorithm() == core.Ed25519)
}

func (c *clientKeys) verify(key *core.Key, message, signature []byte) bool {
	var table sigtable.Table
	if c.serves(key) {
		c.mu.Lock()
		if entry, found := c.tables.Peek(key.JWKThumbprint()); found {
			table = entry.table
		}
		c.mu.Unlock()
	}
	if table == nil {
		return key.Verify(message, signature)
	}
	return table.Verify(message, signature)
}

// credit counts a proof that has passed every check, and builds a table if its key has now earned one.
func (c *clientKeys) credit(key *core.Key, now time.Time) {
	if !c.serves(key) {
		return
	}
	entry, size := c.reserve(key, now)
	if entry == nil {
		return
	}
	table := sigtable.New(key.Public(), size) // slow, so outside the lock
	c.mu.Lock()
	defer c.mu.Unlock()
	entry.table = table
}

// reserve counts a use of key. If the key has earned a table and there is room for it, reserve returns its entry.
func (c *clientKeys) reserve(key *core.Key, now time.Time) (*keyTable, sigtable.Size) {
	name := key.JWKThumbprint()
	c.mu.Lock()
	defer c.mu.Unlock()
	if entry, found := c.tables.Get(name); found {
		entry.uses++
		entry.lastUsed = now
		moreBytes := sigtable.Large.Bytes(key.Public()) - entry.bytes
		hasEarnedLarge := entry.uses%usesToEarnLarge == 0 && moreBytes != 0
		// Large tables stay within half of the budget, since one takes the room of sixteen small ones.
		if !hasEarnedLarge || !c.allocate(moreBytes, c.budget/2, now) {
			return nil, 0
		}
		entry.bytes += moreBytes
		return entry, sigtable.Large
	}
	bytes := sigtable.Small.Bytes(key.Public())
	uses, _ := c.candidates.Peek(name)
	uses++
	if uses < usesToEarnSmall || !c.allocate(bytes, c.budget, now) {
		c.candidates.Put(name, uses)
		return nil, 0
	}
	entry := &keyTable{bytes: bytes, lastUsed: now}
	c.candidates.Delete(name)
	c.tables.Put(name, entry)
	return entry, sigtable.Small
}

// allocate adds bytes to usedBytes, if that stays within limit. It first evicts the tables that have expired, and
// as many cold ones as it must.
func (c *clientKeys) allocate(bytes, limit int, now time.Time) bool {
	c.tables.DropOldest(func(old *keyTable) bool {
		unused := now.Sub(old.lastUsed).Abs()
		needsRoom := c.usedBytes+bytes > limit
		evict := unused >= expiresAfter || unused >= coldAfter && needsRoom
		if evict {
			c.usedBytes -= old.bytes
		}
		return evict
	})
	if c.usedBytes+bytes > limit {
		return false
	}
	c.usedBytes += bytes
	return true
}
