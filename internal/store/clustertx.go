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

// A slot is a record as it was read, and as it is to be. A row has no ciphertext if the record does not exist.
type slot struct {
	revision uint64
	was, is  row
	// latestExpiry is the latest expiry that the record has had, in Unix seconds.
	latestExpiry int64
	wasRemoved   bool
	changed      bool
}

func (c *cluster) begin() *clusterTx { return &clusterTx{cluster: c, slots: map[place]*slot{}} }

func (*cluster) generation() uint64 { return unknownGeneration }

func (c *cluster) view(read func(transaction) error) error { return c.begin().run(read) }

// run calls work. A failure to read takes precedence over work's own result, which may be based on a missing record.
func (tx *clusterTx) run(work func(transaction) error) error {
	err := work(tx)
	return cmp.Or(tx.err, err)
}

// slot returns the transaction's copy of a record, and reads it on first use.
func (tx *clusterTx) slot(bucket, name string) *slot {
	at := place{bucket, name}
	if found := tx.slots[at]; found != nil {
		return found
	}
	found := &slot{was: row{name: name}}
	if tx.err == nil && len(name) <= maxNameBytes {
		tx.err = tx.load(at, found)
	}
	found.is = found.was
	tx.slots[at] = found
	return found
}

func (tx *clusterTx) load(at place, into *slot) error {
	entry, err := tx.cluster.get(recordKeys(at.bucket) + nameInKey(at.name))
	if err != nil {
		return err
	}
	into.was, err = tx.rowOf(at.name, entry, map[string]bool{})
	if err != nil {
		return err
	}
	e, _ := openEnvelope(entry) // rowOf has opened it too
	into.revision = entry.Revision
	into.latestExpiry = e.LatestExpiry
	into.wasRemoved = entry.Revision > 0 && len(entry.Value) == 0
	return nil
}

// rowOf decodes an entry. A record that is part of an incomplete large update counts as absent.
func (c *cluster) rowOf(name string, entry natskv.Entry, incomplete map[string]bool) (row, error) {
	absent := row{name: name}
	e, err := openEnvelope(entry)
	if err != nil {
		return absent, err
	}
	isVisible, err := c.isComplete(e.PartOf, incomplete)
	if err != nil || !isVisible {
		return absent, err
	}
	return row{name, e.Ciphertext, e.retention()}, nil
}

// isComplete reports whether the large update with that ID has been finished. The empty ID is that of a usual update.
// It adds an unfinished one to incomplete, so that a caller asks NATS about it only once.
func (c *cluster) isComplete(id string, incomplete map[string]bool) (bool, error) {
	if id == "" {
		return true, nil
	}
	if incomplete[id] {
		return false, nil
	}
	if _, known := c.completed.Load(id); known {
		return true, nil
	}
	mark, err := c.get(completedKeys + nameInKey(id))
	if err != nil {
		return false, err
	}
	if mark.Revision == 0 {
		incomplete[id] = true
		return false, nil
	}
	c.completed.Store(id, true)
	return true, nil
}

// change marks a record as changed, and returns the row to edit.
func (tx *clusterTx) change(bucket, name string) *row {
	found := tx.slot(bucket, name)
	if !found.changed {
		found.changed = true
		tx.changed = append(tx.changed, place{bucket, name})
	}
	return &found.is
}

func (tx *clusterTx) get(bucket, name string) []byte { return tx.slot(bucket, name).is.ciphertext }

func (tx *clusterTx) put(bucket, name string, ciphertext []byte) error {
	if len(name) > maxNameBytes {
		return fmt.Errorf("%.80q is too long: in a cluster, a name has %d bytes at most", name, maxNameBytes)
	}
	tx.change(bucket, name).ciphertext = ciphertext
	return tx.err
}

func (tx *clusterTx) remove(bucket, name string) error { return tx.put(bucket, name, nil) }

func (tx *clusterTx) track(bucket, name string, held retention) error {
	tx.change(bucket, name).retention = held
	return tx.err
}

func (tx *clusterTx) untrack(bucket, name string, _ time.Time) error {
	return tx.track(bucket, name, retention{})
}

func (*clusterTx) deleteExpired(string, time.Time) ([]string, error) { return nil, nil }

func (tx *clusterTx) size() (int64, error) { return tx.state.Bytes() }

func (tx *clusterTx) serial() uint64 {
	if tx.number == 0 {
		tx.number = binary.BigEndian.Uint64(secret.Bytes(8))
	}
	return tx.number
}

func (tx *clusterTx) canRead() bool {
	tx.err = cmp.Or(tx.err, tx.unavailable(tx.checkLease()))
	return tx.err == nil
}

// scan returns the entries that begin with prefix, by name.
func (tx *clusterTx) scan(prefix string) map[string]natskv.Entry {
	entries := map[string]natskv.Entry{}
	if tx.canRead() {
		_, err := tx.state.Scan(prefix+">", 0, func(entry natskv.Entry) error {
			name := nameOfKey(entry.Key)
			if len(entry.Value) == 0 {
				delete(entries, name)
			} else {
				entries[name] = entry
			}
			return nil
		})
		tx.err = tx.unavailable(err)
	}
	return entries
}

func (tx *clusterTx) each(bucket string, visit func(row) error) error {
	entries := tx.scan(recordKeys(bucket))
	if tx.err != nil {
		return tx.err
	}
	incomplete := map[string]bool{}
	for _, name := range slices.Sorted(maps.Keys(entries)) {
		r, err := tx.rowOf(name, entries[name], incomplete)
		if err != nil {
			return err
		}
		if r.ciphertext == nil {
			continue
		}
		if err := visit(r); err != nil {
			return err
		}
	}
	return nil
}

func (tx *clusterTx) namesOf(bucket, owner string) []string {
	return slices.Sorted(maps.Keys(tx.scan(keysOfOwner(bucket, owner))))
}

func (tx *clusterTx) countKeys(prefix string) uint64 {
	if !tx.canRead() {
		return 0
	}
	count, err := tx.state.Count(prefix + ">")
	tx.err = tx.unavailable(err)
	return count
}

func (tx *clusterTx) count(bucket string) int {
	return max(int(tx.countKeys(recordKeys(bucket)))-int(tx.countKeys(removedKeys+bucket+".")), 0)
}

// largeCounts are cached for a second, since the server has to visit every key that it counts.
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

// countOf may miss the last second's writes, so a quota can be exceeded by that many.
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
