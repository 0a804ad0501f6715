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
	// These are about as many verifications as each size of table needs to repay its cost, and for the large one its room.
	usesToEarnSmall = 3
	usesToEarnLarge = 200
	// coldAfter is how long a table must have gone unused before another key can take its room.
	coldAfter = time.Minute
	// forgottenAfter is when it goes in any case, since many clients make a key for each token.
	forgottenAfter = time.Hour
	// smallestTable sizes the list of candidates.
	smallestTable = 2 << 10
)

// clientKeys keeps tables for the keys that sign many proofs. New keys wait in a
// list of their own and take only the room of cold ones, so a stream of them pushes out no table that is in use.
type clientKeys struct {
	budget int

	mu         sync.Mutex
	candidates *lru.Map[core.Thumbprint, int]
	tables     *lru.Map[core.Thumbprint, *keyTable]
	spent      int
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

// credit counts a proof that has passed every check.
func (c *clientKeys) credit(key *core.Key, now time.Time) {
	if !c.serves(key) {
		return
	}
	if entry, size := c.reserve(key, now); entry != nil {
		table := sigtable.New(key.Public(), size)
		c.mu.Lock()
		defer c.mu.Unlock()
		entry.table = table
	}
}

// reserve returns the entry that has earned a table, if there is room for it.
func (c *clientKeys) reserve(key *core.Key, now time.Time) (*keyTable, sigtable.Size) {
	name := key.JWKThumbprint()
	c.mu.Lock()
	defer c.mu.Unlock()
	if entry, found := c.tables.Get(name); found {
		entry.uses, entry.lastUsed = entry.uses+1, now
		more := sigtable.Large.Bytes(key.Public()) - entry.bytes
		// Large tables stay within half of the budget, since one takes the room of sixteen small ones.
		if entry.uses%usesToEarnLarge != 0 || more == 0 || !c.take(more, c.budget/2, now) {
			return nil, 0
		}
		entry.bytes += more
		return entry, sigtable.Large
	}
	bytes := sigtable.Small.Bytes(key.Public())
	if uses, _ := c.candidates.Peek(name); uses+1 < usesToEarnSmall || !c.take(bytes, c.budget, now) {
		c.candidates.Put(name, uses+1)
		return nil, 0
	}
	entry := &keyTable{bytes: bytes, lastUsed: now}
	c.candidates.Delete(name)
	c.tables.Put(name, entry)
	return entry, sigtable.Small
}

func (c *clientKeys) take(bytes, limit int, now time.Time) bool {
	c.tables.DropOldest(func(old *keyTable) bool {
		unused := now.Sub(old.lastUsed).Abs()
		if unused < forgottenAfter && (unused < coldAfter || c.spent+bytes <= limit) {
			return false
		}
		c.spent -= old.bytes
		return true
	})
	if c.spent+bytes > limit {
		return false
	}
	c.spent += bytes
	return true
}
