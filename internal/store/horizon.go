package store

import (
	"errors"
	"time"

	"github.com/edgeauth/edgeauth/core"
)

// A Horizon gives the latest time at which an issued token can expire. The tokens themselves are not recorded.
type Horizon struct {
	// Lifetime is that of the tokens now being issued.
	Lifetime time.Duration `json:"lifetime"`
	// Until is the latest expiry of the tokens that were issued with an earlier lifetime.
	Until time.Time `json:"until"`
}

var (
	horizons = table[Horizon]{bucket: "horizons", noun: "horizon"}
	// revokedKeys are named by thumbprint. They keep a backup or an import from bringing a key back.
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

// SetHorizon replaces the horizon. Call it inside WithKeys.
func (s *Store) SetHorizon(horizon Horizon) error {
	return s.changeKeys(func(tx transaction) error { return horizons.put(s, tx, "tokens", &horizon) })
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
