package verifier

import (
	"crypto/sha256"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/defaults"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

// In these tests a fleet takes turns on a table. Most fleets outnumber their table, as 100,000 devices would with
// the defaults.

var fleetStart = time.Unix(1_800_000_000, 0)

// cacheHits returns how many devices find their token in the cache, in each of several rounds.
func cacheHits(c *tokenCache, devices, rounds int, roundTime time.Duration) []int {
	hits := make([]int, rounds)
	for turn := range rounds * devices {
		now := fleetStart.Add(roundTime * time.Duration(turn) / time.Duration(devices))
		hash := sha256.Sum256([]byte(strconv.Itoa(turn % devices)))
		if _, found := c.get(hash, now); found {
			hits[turn/devices]++
			continue
		}
		c.offer(hash, new(core.Token), now)
	}
	return hits
}

func TestDefaultCacheHoldsTenThousandTokens(t *testing.T) {
	hits := cacheHits(newTokenCache(defaults.CachedTokens), 10_000, 6, 25*time.Second)
	// The second use caches a token for a minute. The first use after that caches it again.
	if want := []int{0, 0, 10_000, 10_000, 0, 10_000}; !slices.Equal(hits, want) {
		t.Errorf("the rounds had %v hits, want %v", hits, want)
	}
}

func TestCacheServesPartOfALargerFleet(t *testing.T) {
	c := newTokenCache(120)
	if hits := cacheHits(c, 1000, 10, time.Second); hits[9] < 90 || c.tokens.Len() > 120 {
		t.Errorf("the rounds had %v hits, and the cache has %d tokens", hits, c.tokens.Len())
	}
}

func TestTokensThatAreRarelyUsedAreNotCached(t *testing.T) {
	c := newTokenCache(120)
	cacheHits(c, 100, 3, recently)
	if c.tokens.Len() != 0 {
		t.Errorf("the cache has %d tokens", c.tokens.Len())
	}
}

func TestOldSightingsMakeRoomAtOnce(t *testing.T) {
	s := newSightings(10)
	for n := range byte(10) {
		s.note([32]byte{n}, fleetStart)
	}
	later := fleetStart.Add(recently)
	s.note([32]byte{10}, later)
	if before := s.note([32]byte{10}, later); before.uses != 1 {
		t.Errorf("the newcomer had %d uses", before.uses)
	}
}

// numberedKey is only a name, for tests that build no table and verify nothing.
func numberedKey(n int) *core.Key {
	material := sha256.Sum256([]byte(strconv.Itoa(n)))
	return kit.Must(core.NewSecretKey(strconv.Itoa(n), core.PSK, material[:]))
}

func TestKeyTablesAreBuiltOnceForAFleet(t *testing.T) {
	for name, c := range map[string]struct {
		budget, devices, want int
		// roundTime is for the last rounds. The first take a second each.
		roundTime time.Duration
	}{
		"that fits the default": {defaults.KeyTableBytes, 10_000, 10_000, time.Second},
		"eight times too large": {120 * smallestTable, 1000, 120, time.Second},
		"too large, then slow":  {120 * smallestTable, 200, 120, 5 * time.Minute},
	} {
		t.Run(name, func(t *testing.T) {
			tables, built := newClientKeys(c.budget), 0
			now, roundTime := fleetStart, time.Second
			for turn := range 12 * c.devices {
				if turn == 6*c.devices {
					roundTime = c.roundTime
				}
				now = now.Add(roundTime / time.Duration(c.devices))
				if entry, _ := tables.reserve(numberedKey(turn%c.devices), now); entry != nil {
					built++
				}
			}
			if built != c.want {
				t.Errorf("%d tables were built, want %d", built, c.want)
			}
		})
	}
}

func TestSlowHandshakesFinishWhileUploadsOverflowTheHeldTokens(t *testing.T) {
	// Ten devices upload each second, and each proves its key 15 s later. Only 20 places are reserved for them.
	const capacity, perSecond, delay, seconds = 200, 10, 150, 300
	held := newHeldTokens(capacity)
	provenInMinute := make([]int, seconds/60)
	for device := range perSecond * seconds {
		now := fleetStart.Add(time.Duration(device) * time.Second / perSecond)
		claims := core.Claims{Expires: now.Add(time.Hour), Confirmation: core.Confirmation{Key: numberedKey(device)}}
		kit.Check(held.put(&core.Token{Claims: claims}, nil, now))
		if held.find(numberedKey(device-delay), true) != nil {
			provenInMinute[device/perSecond/60]++
		}
		if count := held.unproven.Len() + held.sheltered.Len() + held.proven.Len(); count > capacity {
			t.Fatalf("%d tokens are held", count)
		}
	}
	if slices.Min(provenInMinute) < 20 {
		t.Errorf("in each minute, %v devices finished", provenInMinute)
	}
}
