// Package throttle is a rate limiter for attempts by name, such as a user's sign-ins. Its memory is bounded.
package throttle

import (
	"hash/maphash"
	"sync"
	"time"

	"github.com/edgeauth/edgeauth/internal/lru"
)

const rememberedNames = 4096

// A Limiter allows each name a burst of attempts, and then one in each interval. It is safe for concurrent use.
//
// Each attempt adds one interval to the name's debt, and the debt shrinks as time passes. With a burst of 3 and an
// interval of 10 s, the debt may reach 30 s. So three attempts at once pass, and a fourth has to wait 10 s.
type Limiter struct {
	interval, credit time.Duration
	seed             maphash.Seed

	mu sync.Mutex
	// paidUntil runs ahead of the clock by the attempts that have been made.
	paidUntil *lru.Map[uint64, time.Time]
}

// New returns a Limiter.
func New(burst int, interval time.Duration) *Limiter {
	return &Limiter{
		interval:  interval,
		credit:    time.Duration(burst) * interval,
		seed:      maphash.MakeSeed(),
		paidUntil: lru.New[uint64, time.Time](rememberedNames),
	}
}

// Take counts an attempt and returns zero, or returns how long the name has to wait.
func (l *Limiter) Take(name string, now time.Time) time.Duration {
	key := maphash.String(l.seed, name)
	l.mu.Lock()
	defer l.mu.Unlock()
	paid, _ := l.paidUntil.Peek(key)
	debt := min(max(paid.Sub(now), 0), l.credit) // more than the credit only after the clock was set back
	wait := max(debt+l.interval-l.credit, 0)
	if wait == 0 {
		debt += l.interval
	}
	l.paidUntil.Put(key, now.Add(debt))
	return wait
}

// Refund cancels one attempt, so that a successful one does not count towards the limit.
func (l *Limiter) Refund(name string) {
	key := maphash.String(l.seed, name)
	l.mu.Lock()
	defer l.mu.Unlock()
	if paid, found := l.paidUntil.Peek(key); found {
		l.paidUntil.Put(key, paid.Add(-l.interval))
	}
}
