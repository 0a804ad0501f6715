package store

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/edgeauth/edgeauth/internal/lru"
	"github.com/edgeauth/edgeauth/internal/natskv"
	"github.com/edgeauth/edgeauth/internal/secret"
)

// A clusterTx reads from the leader, and gathers its changes for one commit.
type clusterTx struct {
	*cluster
	slots   map[place]*slot
	changed []place
	number  uint64
	// err is the first failure to read.
	err error
}

type place struct{ bucket, name string }

// A slot is a record as it was read, and as it is to be. Its sealed is nil where there is none.
type slot struct {
	revision uint64
	was, is  row
	// lasts is the latest expiry that the record has had, in Unix seconds.
	lasts      int64
	wasRemoved bool
	changed    bool
}

func (c *cluster) begin() *clusterTx { return &clusterTx{cluster: c, slots: map[place]*slot{}} }

func (c *cluster) view(read func(transaction) error) error {
	tx := c.begin()
	err := read(tx)
	return cmp.Or(tx.err, err)
}

func (tx *clusterTx) slot(bucket, name string) *slot {
	found := tx.slots[place{bucket, name}]
	if found == nil {
		found = &slot{was: row{name: name}}
		if tx.err == nil && len(name) <= maxNameBytes {
			var entry natskv.Entry
			if entry, tx.err = tx.cluster.get(recordKeys(bucket) + nameInKey(name)); tx.err == nil {
				found.was, tx.err = tx.rowOf(name, entry, map[string]bool{})
			}
			e, _ := openEnvelope(entry) // rowOf has told of a fault
			found.revision, found.lasts, found.wasRemoved = entry.Revision, e.Lasts, entry.Revision > 0 && len(entry.Value) == 0
		}
		found.is, tx.slots[place{bucket, name}] = found.was, found
	}
	return found
}

// rowOf hides the part of a large update that has not been finished, and notes that in unfinished.
func (c *cluster) rowOf(name string, entry natskv.Entry, unfinished map[string]bool) (row, error) {
	e, err := openEnvelope(entry)
	if _, known := c.whole.Load(e.PartOf); err == nil && e.PartOf != "" && !known && !unfinished[e.PartOf] {
		var mark natskv.Entry
		if mark, err = c.get(wholeKeys + nameInKey(e.PartOf)); mark.Revision > 0 {
			c.whole.Store(e.PartOf, true)
		}
		unfinished[e.PartOf] = mark.Revision == 0
	}
	if err != nil || unfinished[e.PartOf] {
		return row{name: name}, err
	}
	return row{name, e.Sealed, e.tenure()}, nil
}

func (tx *clusterTx) change(bucket, name string) *row {
	found := tx.slot(bucket, name)
	if !found.changed {
		found.changed, tx.changed = true, append(tx.changed, place{bucket, name})
	}
	return &found.is
}

func (tx *clusterTx) get(bucket, name string) []byte { return tx.slot(bucket, name).is.sealed }

func (tx *clusterTx) put(bucket, name string, sealed []byte) error {
	if len(name) > maxNameBytes {
		return fmt.Errorf("%.80q is too long: in a cluster, a name has %d bytes at most", name, maxNameBytes)
	}
	tx.change(bucket, name).sealed = sealed
	return tx.err
}

func (tx *clusterTx) remove(bucket, name string) error { return tx.put(bucket, name, nil) }

func (tx *clusterTx) track(bucket, name string, held tenure) error {
	tx.change(bucket, name).tenure = held
	return tx.err
}

func (tx *clusterTx) untrack(bucket, name string, _ time.Time) error {
	return tx.track(bucket, name, tenure{})
}

func (*clusterTx) sweep(string, time.Time) ([]string, error) { return nil, nil }

func (tx *clusterTx) serial() uint64 {
	if tx.number == 0 {
		tx.number = binary.BigEndian.Uint64(secret.Bytes(8))
	}
	return tx.number
}

func (tx *clusterTx) canRead() bool {
	tx.err = cmp.Or(tx.err, tx.unavailable(tx.lacksLease()))
	return tx.err == nil
}

// scan returns the entries that begin with prefix, by name.
func (tx *clusterTx) scan(prefix string) map[string]natskv.Entry {
	entries := map[string]natskv.Entry{}
	if tx.canRead() {
		_, err := tx.state.Scan(prefix+">", 0, func(entry natskv.Entry) error {
			if entries[nameOfKey(entry.Key)] = entry; len(entry.Value) == 0 {
				delete(entries, nameOfKey(entry.Key))
			}
			return nil
		})
		tx.err = tx.unavailable(err)
	}
	return entries
}

func (tx *clusterTx) each(bucket string, visit func(row) error) error {
	entries, unfinished := tx.scan(recordKeys(bucket)), map[string]bool{}
	if tx.err != nil {
		return tx.err
	}
	for _, name := range slices.Sorted(maps.Keys(entries)) {
		r, err := tx.rowOf(name, entries[name], unfinished)
		if err == nil && r.sealed != nil {
			err = visit(r)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (tx *clusterTx) namesOf(bucket, owner string) []string {
	return slices.Sorted(maps.Keys(tx.scan(keysOfOwner(bucket, owner))))
}

func (tx *clusterTx) countKeys(prefix string) (count uint64) {
	if tx.canRead() {
		count, tx.err = tx.state.Count(prefix + ">")
		tx.err = tx.unavailable(tx.err)
	}
	return count
}

func (tx *clusterTx) count(bucket string) int {
	return max(int(tx.countKeys(recordKeys(bucket)))-int(tx.countKeys(removedKeys+bucket+".")), 0)
}

// largeCounts are kept for a second, since the server goes through all the keys that it counts.
type largeCounts struct {
	mu       sync.Mutex
	byPrefix *lru.Map[string, datedCount]
}

type datedCount struct {
	count uint64
	taken time.Time
}

func (tx *clusterTx) recentCount(prefix string) uint64 {
	const large = 256
	tx.counts.mu.Lock()
	known, _ := tx.counts.byPrefix.Get(prefix)
	tx.counts.mu.Unlock()
	if time.Since(known.taken) < time.Second {
		return known.count
	}
	count := tx.countKeys(prefix)
	if count >= large {
		tx.counts.mu.Lock()
		defer tx.counts.mu.Unlock()
		tx.counts.byPrefix.Put(prefix, datedCount{count, time.Now()})
	}
	return count
}

// countOf may miss the last second's writes, so a quota can be passed by that many.
func (tx *clusterTx) countOf(bucket, owner string) uint64 {
	count := tx.recentCount(keysOfOwner(bucket, owner))
	for _, at := range tx.changed {
		counts := func(r row) bool { return at.bucket == bucket && r.isSet() && r.owner == owner }
		if counts(tx.slots[at].is) {
			count++
		}
		if counts(tx.slots[at].was) && count > 0 {
			count--
		}
	}
	return count
}
