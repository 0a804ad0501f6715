package trust

import (
	"context"
	"sync"
	"time"
)

const (
	// maxAge is how long a fetched key set counts as current.
	maxAge = 5 * time.Minute
	// Anyone can send an unknown kid, so fetches are rationed: a burst, and then one an interval.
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
	// paidUntil runs ahead of the clock by the fetches that have been spent.
	paidUntil time.Time
	flight    chan struct{}
}

// last also returns why the latest fetch failed, if it did.
func (d *document[T]) last() (value T, current bool, failure error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.value, d.now().Sub(d.fetched).Abs() < maxAge, d.failure
}

// startRefresh returns a channel that closes when the fetch is over, or nil if none may be made yet.
func (d *document[T]) startRefresh() <-chan struct{} {
	d.mu.Lock()
	defer d.mu.Unlock()
	now := d.now()
	if debt := d.paidUntil.Sub(now); debt < 0 || debt > fetchBurst*fetchInterval { // the latter after the clock was set back
		d.paidUntil = now
	}
	if d.flight != nil || d.paidUntil.Sub(now) > (fetchBurst-1)*fetchInterval {
		return d.flight
	}
	d.paidUntil, d.flight = d.paidUntil.Add(fetchInterval), make(chan struct{})
	// In the background, so that no one request's end spoils the fetch for others.
	go func() {
		value, err := d.fetch()
		d.mu.Lock()
		defer d.mu.Unlock()
		if d.failure = err; err == nil {
			if d.replaced != nil {
				d.replaced(d.value, value)
			}
			d.value, d.fetched = value, d.now()
		}
		close(d.flight)
		d.flight = nil
	}()
	return d.flight
}

func await(ctx context.Context, flight <-chan struct{}) {
	if flight != nil {
		select {
		case <-flight:
		case <-ctx.Done():
		}
	}
}
