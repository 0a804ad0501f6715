package verifier

import (
	"sync"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/lru"
	"github.com/edgeauth/edgeauth/internal/sigtable"
)

// usesToEarnTable is about as many verifications as a table needs to repay its cost.
const usesToEarnTable = 3

// clientKeys keeps tables for the keys that sign many proofs. New keys wait in
// a list of their own, so that a stream of them pushes out no table.
type clientKeys struct {
	enabled bool

	mu         sync.Mutex
	candidates *lru.Map[core.Thumbprint, int]
	tables     *lru.Map[core.Thumbprint, sigtable.Table]
}

func newClientKeys(capacity int) *clientKeys {
	return &clientKeys{
		enabled:    capacity > 0,
		candidates: lru.New[core.Thumbprint, int](2 * capacity),
		tables:     lru.New[core.Thumbprint, sigtable.Table](capacity),
	}
}

func (c *clientKeys) serves(key *core.Key) bool {
	return c.enabled && (key.Algorithm() == core.ES256 || key.Algorithm() == core.Ed25519)
}

func (c *clientKeys) verify(key *core.Key, message, signature []byte) bool {
	if !c.serves(key) {
		return key.Verify(message, signature)
	}
	c.mu.Lock()
	table, _ := c.tables.Get(key.JWKThumbprint())
	c.mu.Unlock()
	if table == nil {
		return key.Verify(message, signature)
	}
	return table.Verify(message, signature)
}

// credit counts a proof that has passed every check.
func (c *clientKeys) credit(key *core.Key) {
	if !c.serves(key) || !c.earnsTable(key.JWKThumbprint()) {
		return
	}
	table := sigtable.New(key.Public(), sigtable.Small)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.tables.Put(key.JWKThumbprint(), table)
}

func (c *clientKeys) earnsTable(name core.Thumbprint) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if _, has := c.tables.Peek(name); has {
		return false
	}
	uses, _ := c.candidates.Peek(name)
	if uses+1 < usesToEarnTable {
		c.candidates.Put(name, uses+1)
		return false
	}
	c.candidates.Delete(name)
	return true
}
