// Package keymanager makes, rotates and revokes a node's own keys, and those that it shares with
// resource servers. It also gives the issuer and the verifier the keys that are in use.
package keymanager

import (
	"context"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/statedir"
	"github.com/edgeauth/edgeauth/keystore"
)

// A Manager is safe for concurrent use.
type Manager struct {
	state   *statedir.State
	observe core.Observer
	// inUse is the schedule of the keystore's token keys, which requests read without a lock.
	inUse atomic.Pointer[core.KeySchedule]
	// withdrawals counts the keys that were removed before they had retired; see core.Withdrawer.
	withdrawals atomic.Uint32
	settled     atomic.Bool
}

// New returns a Manager for the keys that the keystore has now.
func New(state *statedir.State, observe core.Observer) *Manager {
	m := &Manager{state: state, observe: observe}
	m.useKeystore()
	return m
}

// Settle finishes a revocation that was cut short, and makes the keys that the configuration calls for.
func (m *Manager) Settle(ctx context.Context) error {
	err := m.state.Store.WithKeys(func() error {
		return m.editOwnSchedule(func(schedule core.KeySchedule, _ *core.Resource) (core.KeySchedule, bool, error) {
			return statedir.ReplaceRevoked(m.state.Store, schedule, m.state.Now())
		})
	})
	if err != nil {
		return err
	}
	settings := m.state.Config.Tokens
	for _, algorithm := range []core.Algorithm{settings.Algorithm, settings.Cipher} {
		if _, err := m.Ensure(keystore.Tokens, algorithm); err != nil {
			return err
		}
	}
	if err := m.CoverTokens(ctx, m.state.Live().Tokens.Lifetime.Duration, time.Time{}); err != nil {
		m.state.Logger.Warn("the store cannot be written", "error", err)
	}
	m.settled.Store(m.state.Store.ClusterProblem() == nil)
	return nil
}

// IsSettled is false while a cluster that cannot be reached has kept Settle from its work.
func (m *Manager) IsSettled() bool { return m.settled.Load() }

// Ensure returns the node's key for a use, and makes it if there is none yet.
func (m *Manager) Ensure(use keystore.Use, algorithm core.Algorithm) (*core.Key, error) {
	keys := m.state.Keystore
	entry, found := keys.Current(use, algorithm)
	if found {
		return entry.Key, nil
	}
	err := m.state.Store.WithKeys(func() (err error) {
		entry, found = keys.Current(use, algorithm)
		if found { // another caller has been quicker
			return nil
		}
		entry, err = statedir.NewEntry(use, algorithm, m.state.Now())
		if err != nil {
			return err
		}
		return m.save(append(keys.Entries(), entry))
	})
	return entry.Key, err
}

// DTLSKey returns the key that clients get as rs_cnf.
func (m *Manager) DTLSKey() (*core.Key, error) { return m.Ensure(keystore.DTLS, core.ES256) }

// save replaces the keystore. In a cluster that takes effect here as at the other nodes, by way of Adopt.
func (m *Manager) save(entries []keystore.Entry) error {
	if m.state.Config.InCluster() {
		shared, err := keystore.Marshal(entries)
		if err != nil {
			return err
		}
		return m.state.Store.SetClusterKeystore(shared)
	}
	if err := m.state.Keystore.Set(entries); err != nil {
		return err
	}
	m.useKeystore()
	return nil
}

func (m *Manager) saveSchedule(schedule core.KeySchedule) error {
	isTokenKey := func(entry keystore.Entry) bool { return entry.Use == keystore.Tokens }
	entries := slices.DeleteFunc(m.state.Keystore.Entries(), isTokenKey)
	for _, scheduled := range schedule {
		entries = append(entries, keystore.Entry{ScheduledKey: scheduled, Use: keystore.Tokens})
	}
	return m.save(entries)
}

// Adopt uses a cluster's keystore. It keeps a copy in the node's own, for a start while the cluster cannot be reached.
func (m *Manager) Adopt(shared []byte) error {
	entries, err := keystore.Parse(shared, nil)
	if err != nil {
		return fmt.Errorf("the cluster's keystore %w", err)
	}
	if err := m.state.Keystore.Adopt(entries); err != nil {
		m.state.Logger.Warn("the cluster's keys are in use, but could not be saved here", "error", err)
	}
	m.useKeystore()
	return nil
}
