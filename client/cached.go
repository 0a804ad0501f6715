package client

import (
	"context"
	"sync"
	"time"
)

// A cached value is fetched by one caller at a time, while the others wait for
// it as long as their contexts allow. The zero value is empty.
type cached[T comparable] struct {
	mu       sync.Mutex
	value    T
	until    time.Time
	fetching chan struct{}
}

func (c *cached[T]) get(ctx context.Context, now func() time.Time, fetch func() (T, time.Time, error)) (none T, _ error) {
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

func (c *cached[T]) refill(fetch func() (T, time.Time, error)) (value T, err error) {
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

// drop forgets stale, unless another caller has already replaced it.
func (c *cached[T]) drop(stale T) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.value == stale {
		c.until = time.Time{}
	}
}

func (c *cached[T]) last() T {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.value
}
