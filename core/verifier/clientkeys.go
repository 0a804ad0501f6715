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
	// largeShare limits large tables to an eighth of the budget, since one takes the room of sixteen small ones.
	largeShare = 8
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
	candidates *sightings
	tables     *lru.Map[core.Thumbprint, *keyTable]
	// usedBytes counts all tables, and largeBytes the large ones among them.
	usedBytes, largeBytes int
}

type keyTable struct {
	// table is nil while the first is being built, and for a key that can have none.
	table       sigtable.Table
	size        sigtable.Size
	bytes, uses int
	lastUsed    time.Time
}

func newClientKeys(budget int) *clientKeys {
	return &clientKeys{
		budget:     budget,
		candidates: newSightings(max(budget, 0) / smallestTable),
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
		hasEarnedLarge := entry.uses%usesToEarnLarge == 0 && entry.size == sigtable.Small
		if !hasEarnedLarge || !c.enlarge(entry, sigtable.Large.Bytes(key.Public()), now) {
			return nil, 0
		}
		return entry, sigtable.Large
	}
	before := c.candidates.note(name, now)
	if before.uses+1 < usesToEarnSmall {
		return nil, 0
	}
	// Only a table that has rested for longer than this key makes room for it. Otherwise a fleet that takes slow turns
	// would evict each table just before its next use.
	bytes := sigtable.Small.Bytes(key.Public())
	c.evict(bytes, max(coldAfter, now.Sub(before.last)), now)
	if c.usedBytes+bytes > c.budget {
		return nil, 0
	}
	c.usedBytes += bytes
	entry := &keyTable{size: sigtable.Small, bytes: bytes, lastUsed: now}
	c.candidates.forget(name)
	c.tables.Put(name, entry)
	return entry, sigtable.Small
}

// enlarge gives entry the bytes of a large table, if they are free.
func (c *clientKeys) enlarge(entry *keyTable, bytes int, now time.Time) bool {
	c.evict(0, expiresAfter, now)
	moreBytes := bytes - entry.bytes
	if c.usedBytes+moreBytes > c.budget || c.largeBytes+bytes > c.budget/largeShare {
		return false
	}
	c.usedBytes += moreBytes
	c.largeBytes += bytes
	entry.size = sigtable.Large
	entry.bytes = bytes
	return true
}

// evict deletes the tables that have expired. While the wanted bytes are not free, it also deletes those that have
// been unused for at least cold.
func (c *clientKeys) evict(wanted int, cold time.Duration, now time.Time) {
	c.tables.DropOldest(func(old *keyTable) bool {
		unused := now.Sub(old.lastUsed).Abs()
		needsRoom := c.usedBytes+wanted > c.budget
		if unused < expiresAfter && (unused < cold || !needsRoom) {
			return false
		}
		c.usedBytes -= old.bytes
		if old.size == sigtable.Large {
			c.largeBytes -= old.bytes
		}
		return true
	})
}
