// Package keylock has a mutex for each name that is in use.
package keylock

import "sync"

// Locks is ready to use as its zero value.
type Locks struct {
	mu   sync.Mutex
	held map[string]*lock
}

type lock struct {
	sync.Mutex
	users int
}

// Lock waits for name, and returns what releases it.
func (l *Locks) Lock(name string) (unlock func()) {
	l.mu.Lock()
	if l.held == nil {
		l.held = map[string]*lock{}
	}
	own := l.held[name]
	if own == nil {
		own = new(lock)
		l.held[name] = own
	}
	own.users++
	l.mu.Unlock()

	own.Lock()
	return func() {
		own.Unlock()
		l.mu.Lock()
		defer l.mu.Unlock()
		if own.users--; own.users == 0 {
			delete(l.held, name)
		}
	}
}
