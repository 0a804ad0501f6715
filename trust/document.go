package trust

import (
	"context"
	"sync"
	"time"
)

const (
	// maxAge is how long a fetched key set counts as current.
	maxAge = 5 * time.Minute
	// Anyone can send an unknown kid, so fetches have a rate limit: a burst, and then one for each interval.
	fetchBurst    = 3
	fetchInterval = 10 * time.Second
)

// A document is the last good copy of something remote. It is safe for concurrent use.
type document[T any] struct {
	fetch func() (T, error)
	now   func() time.Time
	// replaced, if set, is called before anybody can read the next value.
	replaced func(old, next T)

	mu      sync.Mutex
	value   T
	fetched time.Time
	failure error
	// refilled is when the rate limit allows a full burst again. Each fetch moves it on by fetchInterval.
	refilled time.Time
	// done is closed when the running fetch ends. It is nil if none is running.
	done chan struct{}
}

// last returns the copy, whether it is current, and the error of the latest fetch.
func (d *document[T]) last() (value T, current bool, failure error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.value, d.now().Sub(d.fetched).Abs() < maxAge, d.failure
}

// startRefresh starts a fetch, unless one is running. It returns a channel that
// closes when the fetch ends, or nil if the rate limit allows none yet.
func (d *document[T]) startRefresh() <-chan struct{} {
	d.mu.Lock()
	defer d.mu.Unlock()
	now := d.now()
	wait := d.refilled.Sub(now)
	clockWasSetBack := wait > fetchBurst*fetchInterval
	if wait < 0 || clockWasSetBack {
		d.refilled = now
	}
	isRateLimited := d.refilled.Sub(now) > (fetchBurst-1)*fetchInterval
	if d.done != nil || isRateLimited {
		return d.done
	}
	d.refilled = d.refilled.Add(fetchInterval)
	d.done = make(chan struct{})
	go d.refresh() // in the background, so that a request that is canceled does not end the fetch for others
	return d.done
}

func (d *document[T]) refresh() {
	value, err := d.fetch()
	d.mu.Lock()
	defer d.mu.Unlock()
	defer close(d.done)
	d.done = nil
	d.failure = err
	if err != nil {
		return
	}
	if d.replaced != nil {
		d.replaced(d.value, value)
	}
	d.value = value
	d.fetched = d.now()
}

// await waits for what startRefresh has returned.
func await(ctx context.Context, done <-chan struct{}) {
	if done == nil {
		return
	}
	select {
	case <-done:
	case <-ctx.Done():
	}
}
