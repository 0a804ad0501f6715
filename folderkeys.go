package edgeauth

import (
	"context"
	"fmt"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/localca"
	"github.com/edgeauth/edgeauth/internal/secret"
	"github.com/edgeauth/edgeauth/keystore"
)

func (f *directory) openKeys() (err error) {
	isBorrowed := f.config.inCluster() && f.has(keystoreFile) && !f.store.Keyed()
	switch {
	case f.has(keystoreFile):
		f.keys, err = keystore.Open(f.path(keystoreFile), f.unlock)
	case f.store.Keyed():
		err = f.lost(keystoreFile)
	default:
		err = f.createKeys()
	}
	if err != nil {
		return err
	}
	storeKey, hasStoreKey := f.keys.Current(keystore.Store, core.A256GCM)
	authority, hasCA := f.keys.Current(keystore.CA, core.ES256)
	if !hasStoreKey || !hasCA {
		return fmt.Errorf("%s lacks its store key or its CA key; restore it from a backup", f.path(keystoreFile))
	}
	if err = f.store.UseKey(storeKey.Key); err == nil && isBorrowed {
		err = f.store.Borrow()
	}
	if err == nil {
		f.watch, err = f.store.KeepTime(f.now)
	}
	if f.own.set(f.keys.Schedule()); err == nil {
		err = f.findState()
	}
	if err == nil && f.store.ClusterProblem() == nil {
		err = f.settleKeys(context.Background())
	}
	if err != nil {
		return err
	}
	return f.writePublicFiles(authority.Certificate)
}

// settleKeys finishes a revocation that was cut short, and makes the keys that the configuration calls for.
func (f *directory) settleKeys(ctx context.Context) error {
	err := f.store.WithKeys(func() error {
		return f.editOwnSchedule(func(schedule core.KeySchedule, _ *core.Resource) (core.KeySchedule, bool, error) {
			return f.withoutRevoked(schedule)
		})
	})
	for _, algorithm := range []core.Algorithm{f.config.Tokens.Algorithm, f.config.Tokens.Cipher} {
		if err == nil {
			_, err = f.tokenKey(algorithm)
		}
	}
	if err != nil {
		return err
	}
	if err := f.coverTokens(ctx, f.live.Load().Tokens.Lifetime.Duration, time.Time{}); err != nil {
		f.logger.Warn("the store cannot be written", "error", err)
	}
	f.keysSettled = f.store.ClusterProblem() == nil
	return nil
}

func (f *directory) createKeys() error {
	if err := f.checkPublicNamesAreFree(); err != nil {
		return err
	}
	storeKey, err := f.newEntry(keystore.Store, core.A256GCM)
	if err != nil {
		return err
	}
	authority, err := f.newEntry(keystore.CA, core.ES256)
	if err != nil {
		return err
	}
	if authority.Certificate, err = localca.NewRoot(authority.Key.Signer(), "edgeauth CA "+authority.Key.ID()); err != nil {
		return err
	}
	if f.keys, err = keystore.Create(f.path(keystoreFile), storeKey, authority); err != nil {
		return err
	}
	f.logger.Info("set up a new state directory", "dir", f.dir)
	return nil
}

// keyIDBytes is small, since a token carries the ID and may have only 128 bytes.
const keyIDBytes = 4

func newKey(algorithm core.Algorithm) (*core.Key, error) {
	return core.GenerateKey(secret.Text(keyIDBytes), algorithm)
}

func (f *directory) newEntry(use keystore.Use, algorithm core.Algorithm) (keystore.Entry, error) {
	key, err := newKey(algorithm)
	return keystore.Entry{ScheduledKey: core.ScheduledKey{Key: key, Created: f.now()}, Use: use}, err
}

func (f *directory) tokenKey(algorithm core.Algorithm) (*core.Key, error) {
	return f.ownKey(keystore.Tokens, algorithm)
}

// ownKey makes the key when it is first needed.
func (f *directory) ownKey(use keystore.Use, algorithm core.Algorithm) (*core.Key, error) {
	entry, found := f.keys.Current(use, algorithm)
	if found {
		return entry.Key, nil
	}
	err := f.store.WithKeys(func() (err error) {
		if entry, found = f.keys.Current(use, algorithm); found {
			return nil
		}
		if entry, err = f.newEntry(use, algorithm); err != nil {
			return err
		}
		return f.setKeys(append(f.keys.Entries(), entry))
	})
	return entry.Key, err
}

func (f *directory) setKeys(entries []keystore.Entry) error {
	if f.config.inCluster() {
		return f.shareKeys(entries)
	}
	if err := f.keys.Set(entries); err != nil {
		return err
	}
	f.own.set(f.keys.Schedule())
	return nil
}
