// Package cached keeps values that are costly to fetch.
package cached

import (
	"context"
	"sync"
	"time"

	"github.com/edgeauth/edgeauth/internal/lru"
)

// A Value is fetched by one caller at a time, while the others wait for
// it as long as their contexts allow. The zero value is empty.
type Value[T comparable] struct {
	mu       sync.Mutex
	value    T
	until    time.Time
	fetching chan struct{}
}

// Get returns the value until the time that fetch gave for it, and then fetches again.
func (c *Value[T]) Get(ctx context.Context, now func() time.Time, fetch func() (T, time.Time, error)) (none T, _ error) {
	for {
		c.mu.Lock()
		value, fresh, other := c.value, now().Before(c.until), c.fetching
		if !fresh && other == nil {
			c.fetching = make(chan struct{})
		}
		c.mu.Unlock()
		if fresh {
			return value, nil
		}
		if other == nil {
			return c.refill(fetch)
		}
		select {
		case <-other:
		case <-ctx.Done():
			return none, ctx.Err()
		}
	}
}

func (c *Value[T]) refill(fetch func() (T, time.Time, error)) (value T, err error) {
	var until time.Time
	defer func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		close(c.fetching)
		c.value, c.until, c.fetching = value, until, nil
	}()
	value, until, err = fetch()
	return value, err
}

// Drop forgets stale, unless another caller has already replaced it.
func (c *Value[T]) Drop(stale T) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.value == stale {
		c.until = time.Time{}
	}
}

// Last returns what was fetched last, however old it is.
func (c *Value[T]) Last() T {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.value
}

// A Map holds the most recently used of many Values. It is safe for concurrent use.
type Map[K, T comparable] struct {
	mu     sync.Mutex
	values *lru.Map[K, *Value[T]]
}

// NewMap returns an empty Map.
func NewMap[K, T comparable](capacity int) *Map[K, T] {
	return &Map[K, T]{values: lru.New[K, *Value[T]](capacity)}
}

// At returns the Value for key, which may be a new one.
func (m *Map[K, T]) At(key K) *Value[T] {
	m.mu.Lock()
	defer m.mu.Unlock()
	value, found := m.values.Get(key)
	if !found {
		value = new(Value[T])
		m.values.Put(key, value)
	}
	return value
}
