// Package replay remembers which proofs have been used, in bounded memory.
//
// An entry is only ever forgotten together with raising a floor, at or below
// which every proof is refused. A full table therefore narrows the window of
// those who filled it, and never lets a replay through.
package replay

import (
	"cmp"
	"errors"
	"hash/maphash"
	"slices"
)

// The refusals of Spend.
var (
	ErrReplayed = errors.New("the proof has been used before")
	ErrTooOld   = errors.New("the proof is older than what is remembered of its sender")
)

// sweepInterval is in seconds.
const sweepInterval = 10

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

	spent       spentSet
	floor       int64
	ownerFloors map[uint64]int64
	lastSweep   int64
}

// New returns a Table for proofs that are acceptable until maxAge seconds after their own date.
func New(capacity int, maxAge int64) *Table {
	return &Table{capacity: capacity, maxAge: maxAge, seed: maphash.MakeSeed(), ownerFloors: map[uint64]int64{}}
}

// Spend records a proof that owner, an authenticated client, dated issued.
func (t *Table) Spend(owner string, id ID, issued, now int64) error {
	fresh, idHash := newEntry(maphash.String(t.seed, owner), issued), maphash.Comparable(t.seed, id)
	if now < t.lastSweep || now >= t.lastSweep+sweepInterval {
		t.sweep(now)
	}
	if t.spent.has(idHash) {
		return ErrReplayed
	}
	if issued <= max(t.floor, t.ownerFloors[fresh.owner()]) || issued > lastDate {
		return ErrTooOld
	}
	t.spent.add(idHash, fresh)
	if t.spent.count > t.capacity {
		t.shed()
	}
	return nil
}

// sweep forgets what has grown too old to be accepted. The floor keeps it
// refused should the clock step back.
func (t *Table) sweep(now int64) {
	t.lastSweep = now
	t.spent.drop(func(e entry) bool {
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

// shed forgets the older half of each heavy owner's proofs. Owners above half
// the average hold at least half of the table, so a quarter of it comes free.
func (t *Table) shed() {
	entries := slices.AppendSeq(make([]entry, 0, t.spent.count), t.spent.all())
	slices.Sort(entries)
	owners := func(yield func([]entry) bool) {
		for rest := entries; len(rest) > 0; {
			end, _ := slices.BinarySearchFunc(rest, rest[0].owner()+1, func(e entry, owner uint64) int { return cmp.Compare(e.owner(), owner) })
			if !yield(rest[:end]) {
				return
			}
			rest = rest[end:]
		}
	}
	var count int
	for range owners {
		count++
	}
	for owned := range owners {
		if len(owned) > len(entries)/count/2 {
			t.ownerFloors[owned[0].owner()] = owned[(len(owned)-1)/2].issued()
		}
	}
	t.spent.drop(func(e entry) bool { return e.issued() <= t.ownerFloors[e.owner()] })
}

// Forget empties the table and drops its floors. It returns the last date of
// any proof that it knew of. Up to that date, the caller must rule out replays by other means.
func (t *Table) Forget() (last int64) {
	for e := range t.spent.all() {
		last = max(last, e.issued())
	}
	for _, floor := range t.ownerFloors {
		last = max(last, floor)
	}
	last, t.floor, t.spent, t.ownerFloors = max(last, t.floor), 0, spentSet{}, map[uint64]int64{}
	return last
}
