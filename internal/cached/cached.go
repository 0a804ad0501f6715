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
	fetching chan struct{} // is closed when the running fetch ends, and is nil if none runs
}

// Get returns the cached value until the expiry that fetch gave for it, and then fetches again.
func (c *Value[T]) Get(
	ctx context.Context, now func() time.Time, fetch func() (T, time.Time, error),
) (none T, _ error) {
	for {
		c.mu.Lock()
		value := c.value
		isFresh := now().Before(c.until)
		otherFetch := c.fetching
		if !isFresh && otherFetch == nil {
			c.fetching = make(chan struct{})
		}
		c.mu.Unlock()
		if isFresh {
			return value, nil
		}
		if otherFetch == nil {
			return c.refill(fetch)
		}
		select {
		case <-otherFetch:
		case <-ctx.Done():
			return none, ctx.Err()
		}
	}
}

// refill stores the result of fetch and wakes the waiting callers, even if fetch panics.
func (c *Value[T]) refill(fetch func() (T, time.Time, error)) (value T, err error) {
	var until time.Time
	defer func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		close(c.fetching)
		c.value = value
		c.until = until
		c.fetching = nil
	}()
	value, until, err = fetch()
	return value, err
}

// Drop makes the next Get fetch again, unless another caller has already replaced stale.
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
