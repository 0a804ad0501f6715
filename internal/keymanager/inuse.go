package keymanager

import (
	"fmt"
	"slices"

	"github.com/edgeauth/edgeauth/core"
)

// useKeystore makes the keystore's token keys the ones in use. A key that stays keeps its precomputed table.
func (m *Manager) useKeystore() {
	old := m.Schedule()
	next := m.state.Keystore.Schedule()
	for i, scheduled := range next {
		index := slices.IndexFunc(old, func(earlier core.ScheduledKey) bool {
			return earlier.Key.ID() == scheduled.Key.ID() && earlier.Key.Equal(scheduled.Key)
		})
		if index >= 0 {
			next[i].Key = old[index].Key
		} else if m.state.Config.Verify.PrecomputedTables {
			next[i].Key = scheduled.Key.Precomputed()
		}
	}
	m.inUse.Store(&next)

	isWithdrawn := func(earlier core.ScheduledKey) bool {
		isKept := slices.ContainsFunc(next, func(kept core.ScheduledKey) bool { return kept.Key == earlier.Key })
		return !isKept && !earlier.IsRetired(m.state.Now())
	}
	if slices.ContainsFunc(old, isWithdrawn) {
		m.withdrawals.Add(1)
	}
}

// Schedule returns the node's token keys. The caller must not change it.
func (m *Manager) Schedule() core.KeySchedule {
	if schedule := m.inUse.Load(); schedule != nil {
		return *schedule
	}
	return nil
}

// SigningKey implements core.SignerSource.
func (m *Manager) SigningKey(algorithm core.Algorithm) (*core.Key, error) {
	key := m.Schedule().Active(algorithm, m.state.Now())
	if key == nil {
		return nil, fmt.Errorf("the keystore has no %s key", algorithm)
	}
	return key, nil
}

// TokenKeys implements core.SignerSource.
func (m *Manager) TokenKeys() []*core.Key { return m.Schedule().Valid(m.state.Now()) }

// KeysOf returns the token keys that have not retired, as those of issuer. An empty id selects all.
func (m *Manager) KeysOf(issuer, id string) []core.TrustedKey {
	var keys []core.TrustedKey
	for _, scheduled := range m.Schedule() {
		if id != "" && scheduled.Key.ID() != id {
			continue
		}
		// The first test spares most requests a reading of the clock.
		if scheduled.Retires.IsZero() || !scheduled.IsRetired(m.state.Now()) {
			keys = append(keys, core.TrustedKey{Issuer: issuer, Key: scheduled.Key})
		}
	}
	return keys
}

// Withdrawals implements core.Withdrawer.
func (m *Manager) Withdrawals() uint32 { return m.withdrawals.Load() }

// Find returns one of the node's token keys. An empty id selects the one that signs by default.
func (m *Manager) Find(id string) (*core.Key, error) {
	signing := m.Schedule().Active(m.state.Config.Tokens.Algorithm, m.state.Now())
	for _, key := range m.TokenKeys() {
		if key.ID() == id || id == "" && key == signing {
			return key, nil
		}
	}
	return nil, errNoTokenKey(id)
}

func errNoTokenKey(id string) error {
	return fmt.Errorf("key %.80q among those that protect tokens: %w", id, core.ErrNotFound)
}
