package lru

import (
	"maps"
	"testing"
)

func TestLeastRecentlyUsedGoesFirst(t *testing.T) {
	m := New[string, int](2)
	if _, _, found := m.Oldest(); found {
		t.Error("an empty map has an oldest entry")
	}
	m.Put("a", 1)
	m.Put("b", 2)
	m.Get("a")
	m.Peek("b")
	m.Put("c", 3)
	m.Put("c", 4)
	if got := maps.Collect(m.All()); !maps.Equal(got, map[string]int{"a": 1, "c": 4}) {
		t.Errorf("holds %v", got)
	}
	if key, _, _ := m.Oldest(); key != "a" {
		t.Errorf("the oldest is %q", key)
	}
	m.Delete("a")
	if _, found := m.Get("a"); found || m.Len() != 1 {
		t.Error("a deleted entry is still there")
	}
}

func TestOfferKeepsSomeOfACycleAndAdmitsABusyKey(t *testing.T) {
	const capacity, keys, busy = 100, 400, -1
	m := New[int, bool](capacity)
	use := func(key int) bool {
		_, found := m.Get(key)
		m.Offer(key, true)
		return found
	}
	var hits, busyMisses int
	for i := range 10 * keys {
		if use(i % keys) {
			hits++
		}
		if i > keys && !use(busy) {
			busyMisses++
		}
	}
	if hits < 9*capacity/2 || busyMisses > 50 || m.Len() != capacity {
		t.Errorf("%d hits, %d misses of the busy key, %d entries", hits, busyMisses, m.Len())
	}
}
