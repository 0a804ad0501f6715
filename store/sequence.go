package store

import (
	"errors"
	"sync"
	"time"

	"go.etcd.io/bbolt"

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

// NextNumber implements core.Sequence.
func (s *Store) NextNumber(now time.Time) (uint64, error) {
	q := &s.sequence
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.next == q.limit {
		first := max(q.limit, clockFloor(now))
		err := s.update(func(tx *bbolt.Tx) error {
			stored, err := counters.get(s, tx, sequenceCounter)
			if err == nil {
				first = max(first, *stored)
			}
			if err != nil && !errors.Is(err, core.ErrNotFound) {
				return err
			}
			return counters.put(s, tx, sequenceCounter, new(first+numbersPerWrite))
		})
		if err != nil {
			return 0, err
		}
		q.next, q.limit = first, first+numbersPerWrite
	}
	q.next++
	return q.next - 1, nil
}

// clockFloor keeps a store that is restored from a backup from repeating its
// numbers. A wild clock can use up only half of OSCORE's 40 bits.
func clockFloor(now time.Time) uint64 {
	const year2026, numbersPerSecond = 1_767_225_600, 128
	return uint64(min(max(now.Unix()-year2026, 0), 1<<32)) * numbersPerSecond
}
