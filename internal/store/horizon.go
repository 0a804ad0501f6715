package store

import (
	"errors"
	"time"

	"github.com/edgeauth/edgeauth/core"
)

// A Horizon bounds when the tokens that have been issued expire, since no record of them is kept.
type Horizon struct {
	// Lifetime is that of the tokens now being issued.
	Lifetime time.Duration `json:"lifetime"`
	// Until is the last expiry of all others.
	Until time.Time `json:"until"`
}

var (
	horizons = table[Horizon]{bucket: "horizons", noun: "horizon"}
	// revokedKeys go by thumbprint, and keep a backup or an import from bringing a key back.
	revokedKeys = table[struct{}]{bucket: "revoked_keys", noun: "revoked key"}
)

// Horizon returns the zero value if none has been set.
func (s *Store) Horizon() (Horizon, error) {
	horizon, err := horizons.read(s, "tokens")
	if errors.Is(err, core.ErrNotFound) {
		return Horizon{}, nil
	}
	if err != nil {
		return Horizon{}, err
	}
	return *horizon, nil
}

// SetHorizon replaces it.
func (s *Store) SetHorizon(horizon Horizon) error {
	return s.changeKeys(func(tx transaction) error { return horizons.put(s, tx, "tokens", &horizon) })
}

// RevokeKey remembers a key for good.
func (s *Store) RevokeKey(key *core.Key) error {
	return s.changeKeys(func(tx transaction) error { return revokedKeys.put(s, tx, key.JWKThumbprint().String(), &struct{}{}) })
}

// KeyRevoked reports whether RevokeKey has been called for the same material.
func (s *Store) KeyRevoked(key *core.Key) (revoked bool, err error) {
	err = s.view(func(tx transaction) error {
		revoked = revokedKeys.raw(tx, key.JWKThumbprint().String()) != nil
		return nil
	})
	return revoked, err
}
