package issuer

import "sync"

// keyLocks has one mutex for each key that is in use. The zero value is ready to use.
type keyLocks struct {
	mu   sync.Mutex
	held map[string]*keyLock
}

type keyLock struct {
	sync.Mutex
	// users counts those that hold the mutex or wait for it. keyLocks.mu guards it.
	users int
}

// lock waits for the mutex of key, and returns the function that releases it.
func (l *keyLocks) lock(key string) (unlock func()) {
	l.mu.Lock()
	if l.held == nil {
		l.held = map[string]*keyLock{}
	}
	own := l.held[key]
	if own == nil {
		own = new(keyLock)
		l.held[key] = own
	}
	own.users++
	l.mu.Unlock()

	own.Lock()
	return func() {
		own.Unlock()
		l.mu.Lock()
		defer l.mu.Unlock()
		own.users--
		if own.users == 0 {
			delete(l.held, key)
		}
	}
}
