package issuer

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/lru"
	"github.com/edgeauth/edgeauth/internal/password"
	"github.com/edgeauth/edgeauth/internal/throttle"
)

// waitingPerHash bounds the sign-ins that wait their turn.
const waitingPerHash = 16

// logins limits brute force against passwords, and the memory that hashing them takes.
type logins struct {
	// byPair counts the wrong passwords for one user from one address, and byOrigin all those from one
	// address. So an attacker locks out only its own address. byName stops an attacker with many
	// addresses. It does not apply to known addresses, so the user can still sign in from there.
	byPair, byOrigin, byName *throttle.Limiter
	// hashing and waiting are semaphores: for the hashes being computed, and for all sign-ins under way.
	hashing, waiting chan struct{}

	mu sync.Mutex
	// known has the pairs of address and user that have signed in before.
	known *lru.Map[string, struct{}]
}

func newLogins(hashes int) *logins {
	return &logins{
		byPair:   throttle.New(5, time.Minute),
		byOrigin: throttle.New(30, 10*time.Second),
		byName:   throttle.New(50, time.Minute),
		hashing:  make(chan struct{}, hashes),
		waiting:  make(chan struct{}, hashes*waitingPerHash),
		known:    lru.New[string, struct{}](1024),
	}
}

// SignIn implements core.Authorizer.
func (i *Issuer) SignIn(ctx context.Context, name, typed, origin string) (core.Person, error) {
	wrong := core.Refuse(core.AccessDenied, "the name or the password is wrong")
	if i.config.Users == nil || name == "" || typed == "" || len(typed) > password.MaxBytes {
		return core.Person{}, wrong
	}
	refund, err := i.logins.take(name, origin, i.config.Now())
	if err != nil {
		return core.Person{}, err
	}
	user, err := i.config.Users.User(ctx, name)
	if errors.Is(err, core.ErrNotFound) {
		user = new(core.User) // the password is still hashed, so that timing does not show who is a user
	} else if err != nil {
		refund()
		return core.Person{}, err
	}
	matches, err := i.logins.check(ctx, user.PasswordHash, typed)
	if err != nil {
		refund()
		return core.Person{}, err
	}
	if !matches {
		return core.Person{}, wrong
	}
	refund()
	i.logins.markKnown(name, origin)
	return core.Person{Name: user.Name, Seed: user.Seed}, nil
}

func pairOf(name, origin string) string { return origin + " " + name }

func (l *logins) markKnown(name, origin string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.known.Put(pairOf(name, origin), struct{}{})
}

func (l *logins) isKnown(name, origin string) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	_, known := l.known.Peek(pairOf(name, origin))
	return known
}

// take counts an attempt against the rate limits before its password is checked, so that parallel
// attempts gain nothing. The caller calls refund unless the password was wrong.
func (l *logins) take(name, origin string, now time.Time) (refund func(), _ error) {
	type limit struct {
		limiter *throttle.Limiter
		key     string
	}
	limits := []limit{{l.byOrigin, origin}, {l.byPair, pairOf(name, origin)}}
	if !l.isKnown(name, origin) {
		limits = append(limits, limit{l.byName, name})
	}
	refundAll := func(taken []limit) {
		for _, each := range taken {
			each.limiter.Refund(each.key)
		}
	}
	for index, each := range limits {
		wait := each.limiter.Take(each.key, now)
		if wait > 0 {
			refundAll(limits[:index])
			return nil, errRateLimited("wrong passwords", wait)
		}
	}
	return func() { refundAll(limits) }, nil
}

// check waits for its turn to hash, and reports whether the password matches. It refuses if too many wait.
func (l *logins) check(ctx context.Context, hash, typed string) (bool, error) {
	busy := core.Refuse(core.TemporarilyUnavailable, "the server is busy with other sign-ins; try again in a moment")
	select {
	case l.waiting <- struct{}{}:
		defer func() { <-l.waiting }()
	default:
		return false, busy
	}
	select {
	case l.hashing <- struct{}{}:
		defer func() { <-l.hashing }()
		return password.Matches(hash, typed), nil
	case <-ctx.Done():
		return false, busy
	}
}
