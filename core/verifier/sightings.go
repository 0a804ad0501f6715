package verifier

import (
	"crypto/sha256"
	"encoding/binary"
	"time"

	"github.com/edgeauth/edgeauth/internal/lru"
)

// recently is how long a sighting is protected from eviction by any newcomer. It is longer than cacheAge, so that a
// token whose time in the cache is over returns there at once.
const recently = 2 * cacheAge

// sightings counts the uses of tokens or keys that have not yet earned a place in a cache. A sighting takes about a
// twentieth of the memory of such a place, so a stream of tokens or keys that are used once costs little.
// It is not safe for concurrent use.
type sightings struct {
	capacity int
	// byHash needs only the start of a hash. A collision earns a place too early, and does no other harm.
	byHash *lru.Map[uint64, sighting]
}

type sighting struct {
	uses int
	last time.Time
}

func newSightings(capacity int) *sightings {
	return &sightings{capacity: capacity, byHash: lru.New[uint64, sighting](capacity)}
}

// note counts a use, and returns what was known before it.
func (s *sightings) note(hash [sha256.Size]byte, now time.Time) sighting {
	name := binary.BigEndian.Uint64(hash[:])
	before, _ := s.byHash.Peek(name)
	s.byHash.DropOldest(func(old sighting) bool {
		return s.byHash.Len() >= s.capacity && now.Sub(old.last).Abs() >= recently
	})
	s.byHash.Offer(name, sighting{uses: before.uses + 1, last: now})
	return before
}

func (s *sightings) forget(hash [sha256.Size]byte) { s.byHash.Delete(binary.BigEndian.Uint64(hash[:])) }
