package replay

import "iter"

// An entry holds a hash of the owner in its high bits and the date in its low bits, so entries sort by owner and then
// by date. Two owners with the same hash share a floor, which is rare and admits no replay.
type entry uint64

const (
	dateBits = 38
	// lastDate is after the year 10000.
	lastDate = 1<<dateBits - 1
)

func newEntry(ownerHash uint64, issued int64) entry {
	return entry(ownerHash<<dateBits | uint64(issued&lastDate))
}

func (e entry) owner() uint64 { return uint64(e >> dateBits) }
func (e entry) issued() int64 { return int64(e & lastDate) }

// A usedSet has an entry for the hash of each ID. Its zero value is empty.
type usedSet struct {
	// shards are rebuilt one by one, which limits the extra memory that drop needs.
	shards [32]map[uint64]entry
	count  int
}

func (s *usedSet) has(id uint64) bool {
	_, found := s.shards[id%uint64(len(s.shards))][id]
	return found
}

// add requires that id is not in the set.
func (s *usedSet) add(id uint64, e entry) {
	shard := &s.shards[id%uint64(len(s.shards))]
	if *shard == nil {
		*shard = map[uint64]entry{}
	}
	(*shard)[id] = e
	s.count++
}

func (s *usedSet) all() iter.Seq[entry] {
	return func(yield func(entry) bool) {
		for _, shard := range s.shards {
			for _, e := range shard {
				if !yield(e) {
					return
				}
			}
		}
	}
}

// drop deletes the entries for which shouldDrop is true. It clears each shard and inserts the remaining entries again,
// because under steady load the tombstones that delete leaves would double a map's size.
func (s *usedSet) drop(shouldDrop func(entry) bool) {
	type pair struct {
		id uint64
		entry
	}
	var staying []pair
	s.count = 0
	for _, shard := range s.shards {
		staying = staying[:0]
		for id, e := range shard {
			if !shouldDrop(e) {
				staying = append(staying, pair{id, e})
			}
		}
		s.count += len(staying)
		if len(staying) == len(shard) {
			continue
		}
		clear(shard)
		for _, p := range staying {
			shard[p.id] = p.entry
		}
	}
}
