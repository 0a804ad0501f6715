// Package replay detects replayed proofs, in bounded memory.
//
// The table deletes an entry only when it also raises a floor: a date at or below which every proof is refused.
// So a full table never admits a replay. It only narrows the time window of the clients that filled it.
//
// Say that the table is full, because one client has sent proofs with dates from 12:00:00 to 12:00:40, evenly spread.
// The table evicts the older half of them, and sets that client's floor to 12:00:20. A replay of an evicted proof is
// now refused as too old. A client with few proofs keeps its entries, and can still use a proof from 12:00:05.
package replay

import (
	"cmp"
	"errors"
	"hash/maphash"
	"iter"
	"slices"
)

// The refusals of Spend.
var (
	ErrReplayed = errors.New("the proof has been used before")
	ErrTooOld   = errors.New("the proof is older than what is remembered of its sender")
)

// cleanupInterval is the number of seconds between two deletions of expired entries.
const cleanupInterval = 10

// An ID names a proof: its signer's key and the identifier that the signer chose.
type ID struct {
	Key   [32]byte
	Value string
}

// A Table is not safe for concurrent use. Its times are Unix seconds.
type Table struct {
	capacity int
	maxAge   int64
	// IDs are kept as keyed hashes. A collision refuses a fresh
	// proof, which is safe, and at 64 bits it does not happen in practice.
	seed maphash.Seed

	used        usedSet
	floor       int64
	ownerFloors map[uint64]int64
	lastCleanup int64
}

// New returns a Table for proofs that are acceptable until maxAge seconds after their own date.
func New(capacity int, maxAge int64) *Table {
	return &Table{capacity: capacity, maxAge: maxAge, seed: maphash.MakeSeed(), ownerFloors: map[uint64]int64{}}
}

// Spend consumes a proof, so that it can be used only once. owner is the authenticated client that sent the proof,
// and issued is the proof's own date.
func (t *Table) Spend(owner string, id ID, issued, now int64) error {
	fresh := newEntry(maphash.String(t.seed, owner), issued)
	idHash := maphash.Comparable(t.seed, id)
	if now < t.lastCleanup || now >= t.lastCleanup+cleanupInterval {
		t.deleteExpired(now)
	}
	if t.used.has(idHash) {
		return ErrReplayed
	}
	floor := max(t.floor, t.ownerFloors[fresh.owner()])
	if issued <= floor || issued > lastDate {
		return ErrTooOld
	}
	t.used.add(idHash, fresh)
	if t.used.count > t.capacity {
		t.evict()
	}
	return nil
}

// deleteExpired deletes the entries that are too old to be accepted. It raises the floor, so that their proofs are
// still refused if the clock steps back.
func (t *Table) deleteExpired(now int64) {
	t.lastCleanup = now
	t.used.drop(func(e entry) bool {
		tooOld := e.issued() < now-t.maxAge
		if tooOld {
			t.floor = max(t.floor, e.issued())
		}
		return tooOld
	})
	for owner, floor := range t.ownerFloors {
		if floor < now-t.maxAge {
			t.floor = max(t.floor, floor)
			delete(t.ownerFloors, owner)
		}
	}
}

// evict deletes the older half of the proofs of each owner who has more than half the average number. Those owners
// hold at least half of the table, so a quarter of it becomes free.
func (t *Table) evict() {
	entries := slices.AppendSeq(make([]entry, 0, t.used.count), t.used.all())
	slices.Sort(entries)
	var owners int
	for range byOwner(entries) {
		owners++
	}
	average := len(entries) / owners
	for owned := range byOwner(entries) {
		if len(owned) > average/2 {
			median := owned[(len(owned)-1)/2]
			t.ownerFloors[median.owner()] = median.issued()
		}
	}
	t.used.drop(func(e entry) bool { return e.issued() <= t.ownerFloors[e.owner()] })
}

// byOwner splits sorted entries into those of each owner.
func byOwner(entries []entry) iter.Seq[[]entry] {
	compareOwner := func(e entry, owner uint64) int { return cmp.Compare(e.owner(), owner) }
	return func(yield func([]entry) bool) {
		for rest := entries; len(rest) > 0; {
			end, _ := slices.BinarySearchFunc(rest, rest[0].owner()+1, compareOwner)
			if !yield(rest[:end]) {
				return
			}
			rest = rest[end:]
		}
	}
}

// Forget empties the table and drops its floors. It returns the last date of
// any proof that it knew of. Up to that date, the caller must rule out replays by other means.
func (t *Table) Forget() (last int64) {
	for e := range t.used.all() {
		last = max(last, e.issued())
	}
	for _, floor := range t.ownerFloors {
		last = max(last, floor)
	}
	last = max(last, t.floor)
	t.floor = 0
	t.used = usedSet{}
	t.ownerFloors = map[uint64]int64{}
	return last
}
