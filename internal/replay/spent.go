package replay

import "iter"

// An entry has a hash of the owner above the date, so sorting brings each owner's together in order.
// The rare owners with one hash share a floor, which lets no replay through.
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

// A spentSet has an entry for the hash of each ID. Its zero value is empty.
type spentSet struct {
	// shards are rebuilt one by one, so that little is held twice.
	shards [32]map[uint64]entry
	count  int
}

func (s *spentSet) has(id uint64) bool {
	_, found := s.shards[id%uint64(len(s.shards))][id]
	return found
}

// add takes an ID that the set lacks.
func (s *spentSet) add(id uint64, e entry) {
	shard := &s.shards[id%uint64(len(s.shards))]
	if *shard == nil {
		*shard = map[uint64]entry{}
	}
	(*shard)[id] = e
	s.count++
}

func (s *spentSet) all() iter.Seq[entry] {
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

// drop empties each shard and puts back what stays. Under steady load, the marks that delete leaves would double a map's size.
func (s *spentSet) drop(goes func(entry) bool) {
	type pair struct {
		id uint64
		entry
	}
	var staying []pair
	s.count = 0
	for _, shard := range s.shards {
		staying = staying[:0]
		for id, e := range shard {
			if !goes(e) {
				staying = append(staying, pair{id, e})
			}
		}
		if s.count += len(staying); len(staying) == len(shard) {
			continue
		}
		clear(shard)
		for _, p := range staying {
			shard[p.id] = p.entry
		}
	}
}
