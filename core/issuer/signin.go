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

// logins rations guesses at passwords, and the memory that checking them takes.
type logins struct {
	// A guesser exhausts byPair and byOrigin for its own address alone. byName
	// stops one with many addresses, and spares those where the user has signed in before.
	byPair, byOrigin, byName *throttle.Limiter
	hashing, waiting         chan struct{}

	mu    sync.Mutex
	known *lru.Map[string, struct{}]
}

func newLogins(hashes int) *logins {
	return &logins{
		byPair: throttle.New(5, time.Minute), byOrigin: throttle.New(30, 10*time.Second), byName: throttle.New(50, time.Minute),
		hashing: make(chan struct{}, hashes), waiting: make(chan struct{}, hashes*waitingPerHash), known: lru.New[string, struct{}](1024),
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
		user, err = new(core.User), nil
	}
	matches := false
	if err == nil {
		matches, err = i.logins.check(ctx, user.PasswordHash, typed)
	}
	if err == nil && !matches {
		return core.Person{}, wrong
	}
	refund()
	if err != nil {
		return core.Person{}, err
	}
	i.logins.mu.Lock()
	defer i.logins.mu.Unlock()
	i.logins.known.Put(origin+" "+name, struct{}{})
	return core.Person{Name: user.Name, Seed: user.Seed}, nil
}

// take counts a guess before it is checked, so that parallel ones gain nothing.
func (l *logins) take(name, origin string, now time.Time) (refund func(), _ error) {
	type ration struct {
		limiter *throttle.Limiter
		name    string
	}
	pair := origin + " " + name
	rations := []ration{{l.byOrigin, origin}, {l.byPair, pair}}
	l.mu.Lock()
	if _, known := l.known.Peek(pair); !known {
		rations = append(rations, ration{l.byName, name})
	}
	l.mu.Unlock()
	refund = func() {
		for _, r := range rations {
			r.limiter.Refund(r.name)
		}
	}
	for index, r := range rations {
		if wait := r.limiter.Take(r.name, now); wait > 0 {
			rations = rations[:index]
			refund()
			return nil, errThrottled("wrong passwords", wait)
		}
	}
	return refund, nil
}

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
