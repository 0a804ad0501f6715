package store

import (
	"strings"
	"sync"

	"github.com/edgeauth/edgeauth/internal/lru"
)

const cachedRecords = 2048

// A cache saves decrypting and decoding the recently used records of a table. It is safe for concurrent use.
//
// It is never stale, whichever node has changed or removed a record. An entry counts only if nothing at all has been
// written since it was read, or if its ciphertext is the one that has just been read again. A cluster always reads.
type cache[Record, Item any] struct {
	table   table[Record]
	convert converter[Record, Item]
	// clone gives each caller a copy that it may change.
	clone func(*Item) *Item
	// maxBytes is the size of the largest record that is kept.
	maxBytes int

	mu      sync.Mutex
	entries *lru.Map[string, cacheEntry[Item]]
}

type cacheEntry[Item any] struct {
	item       *Item
	ciphertext string
	// generation is the backend's, from before the record was read.
	generation uint64
}

func newCache[Record, Item any](
	t table[Record], convert converter[Record, Item], clone func(*Item) *Item, maxBytes int,
) *cache[Record, Item] {
	entries := lru.New[string, cacheEntry[Item]](cachedRecords)
	return &cache[Record, Item]{table: t, convert: convert, clone: clone, maxBytes: maxBytes, entries: entries}
}

// find returns a copy of the named item.
func (c *cache[Record, Item]) find(b backend, name string) (*Item, error) {
	generation := b.generation()
	c.mu.Lock()
	entry, found := c.entries.Get(name)
	c.mu.Unlock()
	if found && generation != unknownGeneration && generation == entry.generation {
		return c.clone(entry.item), nil
	}
	name = strings.Clone(name) // it may be part of a large request, which the entry must not keep alive
	err := b.view(func(tx transaction) error { return c.refresh(b, tx, name, &entry) })
	if err != nil {
		c.forget(name)
		return nil, err
	}
	entry.generation = generation
	c.keep(name, entry)
	return c.clone(entry.item), nil
}

// refresh decodes the record into entry, unless that has it already.
func (c *cache[Record, Item]) refresh(s storage, tx transaction, name string, entry *cacheEntry[Item]) error {
	ciphertext := c.table.raw(tx, name)
	if entry.item != nil && entry.ciphertext == string(ciphertext) {
		return nil
	}
	record, err := c.table.get(s, tx, name)
	if err != nil {
		return err
	}
	entry.ciphertext = string(ciphertext)
	entry.item, err = c.convert(record, name)
	return err
}

func (c *cache[Record, Item]) keep(name string, entry cacheEntry[Item]) {
	if len(entry.ciphertext) > c.maxBytes {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.entries.Put(name, entry)
}

func (c *cache[Record, Item]) forget(name string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.entries.Delete(name)
}
