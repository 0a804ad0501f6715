package store

import (
	"errors"
	"time"

	"github.com/edgeauth/edgeauth/core"
)

// A MaxTokenExpiry gives the latest time at which an issued token can expire. The tokens themselves are not recorded.
type MaxTokenExpiry struct {
	// Lifetime is that of the tokens now being issued.
	Lifetime time.Duration `json:"lifetime"`
	// Until is the latest expiry of the tokens that were issued with an earlier lifetime.
	Until time.Time `json:"until"`
}

var (
	maxExpiries = table[MaxTokenExpiry]{bucket: "horizons", noun: "latest token expiry"}
	// revokedKeys are named by thumbprint. They keep a backup or an import from bringing a key back.
	revokedKeys = table[struct{}]{bucket: "revoked_keys", noun: "revoked key"}
)

// MaxTokenExpiry returns the zero value if none has been set.
func (s *Store) MaxTokenExpiry() (MaxTokenExpiry, error) {
	expiry, err := maxExpiries.read(s, "tokens")
	if errors.Is(err, core.ErrNotFound) {
		return MaxTokenExpiry{}, nil
	}
	if err != nil {
		return MaxTokenExpiry{}, err
	}
	return *expiry, nil
}

// SetMaxTokenExpiry replaces the record. Call it inside WithKeys.
func (s *Store) SetMaxTokenExpiry(expiry MaxTokenExpiry) error {
	return s.changeKeys(func(tx transaction) error { return maxExpiries.put(s, tx, "tokens", &expiry) })
}

// RevokeKey records that a key is revoked forever. Call it inside WithKeys.
func (s *Store) RevokeKey(key *core.Key) error {
	name := key.JWKThumbprint().String()
	return s.changeKeys(func(tx transaction) error { return revokedKeys.put(s, tx, name, &struct{}{}) })
}

// KeyRevoked reports whether RevokeKey has been called for the same material.
func (s *Store) KeyRevoked(key *core.Key) (revoked bool, err error) {
	err = s.view(func(tx transaction) error {
		revoked = revokedKeys.raw(tx, key.JWKThumbprint().String()) != nil
		return nil
	})
	return revoked, err
}
