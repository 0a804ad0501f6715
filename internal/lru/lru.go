// Package lru is a map that remembers the order in which its entries were used.
package lru

import "iter"

// A Map holds at most a fixed number of entries. It is not safe for concurrent use.
type Map[K comparable, V any] struct {
	capacity int
	nodes    map[K]*node[K, V]
	// ring.next is the most recently used node, and ring.previous the least.
	ring node[K, V]
	// draw decides which offers a full Map takes.
	draw uint32
}

type node[K comparable, V any] struct {
	previous, next *node[K, V]
	key            K
	value          V
}

// New returns an empty Map.
func New[K comparable, V any](capacity int) *Map[K, V] {
	m := &Map[K, V]{capacity: capacity, nodes: map[K]*node[K, V]{}}
	m.ring.previous, m.ring.next = &m.ring, &m.ring
	return m
}

// Len returns the number of entries.
func (m *Map[K, V]) Len() int { return len(m.nodes) }

// Peek looks key up without counting that as a use.
func (m *Map[K, V]) Peek(key K) (value V, found bool) {
	if n, found := m.nodes[key]; found {
		return n.value, true
	}
	return value, false
}

// Get looks key up and makes it the most recently used.
func (m *Map[K, V]) Get(key K) (value V, found bool) {
	n, found := m.nodes[key]
	if !found {
		return value, false
	}
	n.unlink()
	m.linkFirst(n)
	return n.value, true
}

// Put stores value, and evicts the least recently used entry if the Map is full.
func (m *Map[K, V]) Put(key K, value V) {
	m.Delete(key)
	n := &node[K, V]{key: key, value: value}
	m.nodes[key] = n
	m.linkFirst(n)
	if len(m.nodes) > m.capacity {
		m.Delete(m.ring.previous.key)
	}
}

// Offer is Put for a cache, which may decline. A full Map takes only one new key in sixteen.
//
// With Put, keys that come in turn and outnumber the capacity are each evicted just before their next use, so none is
// ever found. With Offer, some stay long enough, and a key that comes often still gets in soon.
func (m *Map[K, V]) Offer(key K, value V) {
	if _, found := m.nodes[key]; !found && len(m.nodes) >= m.capacity {
		// Multiples of the golden ratio spread evenly, and fall into step with no cycle of keys.
		m.draw += 0x9e3779b9
		if m.draw >= 1<<32/16 {
			return
		}
	}
	m.Put(key, value)
}

// Delete removes key, if it is there.
func (m *Map[K, V]) Delete(key K) {
	if n, found := m.nodes[key]; found {
		n.unlink()
		delete(m.nodes, key)
	}
}

// Oldest returns the least recently used entry.
func (m *Map[K, V]) Oldest() (key K, value V, found bool) {
	n := m.ring.previous
	return n.key, n.value, n != &m.ring
}

// Newest returns the most recently used entry.
func (m *Map[K, V]) Newest() (key K, value V, found bool) {
	n := m.ring.next
	return n.key, n.value, n != &m.ring
}

// DropOldest removes the least recently used entries for as long as they are stale.
func (m *Map[K, V]) DropOldest(stale func(V) bool) {
	for {
		key, value, found := m.Oldest()
		if !found || !stale(value) {
			return
		}
		m.Delete(key)
	}
}

// All yields the entries in no particular order. The loop may delete entries.
func (m *Map[K, V]) All() iter.Seq2[K, V] {
	return func(yield func(K, V) bool) {
		for key, n := range m.nodes {
			if !yield(key, n.value) {
				return
			}
		}
	}
}

func (n *node[K, V]) unlink() {
	n.previous.next = n.next
	n.next.previous = n.previous
}

func (m *Map[K, V]) linkFirst(n *node[K, V]) {
	n.previous = &m.ring
	n.next = m.ring.next
	n.previous.next = n
	n.next.previous = n
}
