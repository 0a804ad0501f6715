package core

import (
	"context"
	"slices"
	"sync"
)

// A TrustedKey is a key with which one issuer protects its tokens.
type TrustedKey struct {
	Issuer string
	Key    *Key
}

// A KeySource supplies the keys that verify and decrypt tokens. It must be safe for concurrent use.
type KeySource interface {
	// TrustedKeys returns the keys that have this ID or none; for an empty ID,
	// all keys. The caller does not change the result.
	TrustedKeys(ctx context.Context, id string) []TrustedKey
}

// A Withdrawer is a KeySource that can withdraw keys before their tokens expire.
// Whenever the count of withdrawals changes, a verifier verifies its cached tokens again.
type Withdrawer interface {
	Withdrawals() uint32
}

// A Keyring is a KeySource in memory. The zero value is empty and ready to use.
type Keyring struct {
	mu   sync.RWMutex
	keys []TrustedKey
}

// Trust adds keys of one issuer. Give it [Key.Precomputed] keys for speed.
func (r *Keyring) Trust(issuer string, keys ...*Key) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, key := range keys {
		r.keys = append(r.keys, TrustedKey{issuer, key})
	}
}

// TrustedKeys implements KeySource.
func (r *Keyring) TrustedKeys(_ context.Context, id string) []TrustedKey {
	r.mu.RLock()
	defer r.mu.RUnlock()
	if id == "" {
		return slices.Clip(r.keys)
	}
	var matches []TrustedKey
	for i, trusted := range r.keys {
		switch {
		case trusted.Key.id != id && trusted.Key.id != "":
		case matches == nil: // a single match needs no copy
			matches = slices.Clip(r.keys[i : i+1])
		default:
			matches = append(matches, trusted)
		}
	}
	return matches
}
