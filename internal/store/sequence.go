package store

import (
	"errors"
	"sync"
	"time"

	"github.com/edgeauth/edgeauth/core"
)

// numbersPerWrite are reserved at once, and a restart skips what is left of them (RFC 8613, Appendix B.1.1).
const numbersPerWrite = 1 << 16

const sequenceCounter = "sequence"

var counters = table[uint64]{bucket: "counters", noun: "counter"}

type sequence struct {
	mu          sync.Mutex
	next, limit uint64
}

// NextNumber implements core.Sequence. No two nodes get the same number, but each counts through a block of its own.
func (s *Store) NextNumber(now time.Time) (uint64, error) {
	q := &s.sequence
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.next == q.limit {
		first, err := reserveNumbers(s, max(q.limit, clockFloor(now)), numbersPerWrite)
		if err != nil {
			return 0, err
		}
		q.next = first
		q.limit = first + numbersPerWrite
	}
	q.next++
	return q.next - 1, nil
}

// reserveNumbers takes count unused numbers, none below least, and returns the first.
func reserveNumbers(s storage, least, count uint64) (first uint64, _ error) {
	err := s.swap(func(tx transaction) error {
		stored, err := readCounter(s, tx, sequenceCounter)
		if err != nil {
			return err
		}
		first = max(least, stored)
		return counters.put(s, tx, sequenceCounter, new(first+count))
	})
	return first, err
}

func readCounter(s storage, tx transaction, name string) (uint64, error) {
	stored, err := counters.get(s, tx, name)
	if errors.Is(err, core.ErrNotFound) {
		return 0, nil
	}
	if err != nil {
		return 0, err
	}
	return *stored, nil
}

// OrderedSequence returns a sequence whose numbers grow from node to node too. In a cluster each costs a write.
func (s *Store) OrderedSequence() core.Sequence { return s.ordered(s) }

func (c *cluster) ordered(core.Sequence) core.Sequence { return &orderedSequence{shared: c} }

type orderedSequence struct {
	shared storage
	// mu keeps this node's requests from conflicting with each other.
	mu sync.Mutex
}

func (q *orderedSequence) NextNumber(now time.Time) (uint64, error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	return reserveNumbers(q.shared, clockFloor(now), 1)
}

// clockFloor keeps a store that is restored from a backup from repeating its
// numbers. A clock that is far ahead
// can use up only half of OSCORE's 40 bits.
func clockFloor(now time.Time) uint64 {
	const year2026, numbersPerSecond = 1_767_225_600, 128
	return uint64(min(max(now.Unix()-year2026, 0), 1<<32)) * numbersPerSecond
}
