package edgeauth

import (
	"context"
	"encoding/pem"
	"errors"
	"fmt"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/atomicfile"
	"github.com/edgeauth/edgeauth/internal/localca"
	"github.com/edgeauth/edgeauth/internal/secret"
	"github.com/edgeauth/edgeauth/keystore"
)

func (f *folder) openKeys() (err error) {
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
	if err := f.store.UseKey(storeKey.Key); err != nil {
		return err
	}
	if f.watch, err = f.store.KeepTime(f.now); err != nil {
		return err
	}
	f.own.set(f.keys.Schedule())
	err = f.editOwnSchedule(func(schedule core.KeySchedule, _ *core.Resource) (core.KeySchedule, bool, error) {
		return f.withoutRevoked(schedule)
	})
	if err != nil {
		return err
	}
	for _, algorithm := range []core.Algorithm{f.config.Tokens.Algorithm, f.config.Tokens.Cipher} {
		if _, err := f.tokenKey(algorithm); err != nil {
			return err
		}
	}
	if err := f.coverTokens(context.Background(), f.config.Tokens.Lifetime.Duration, time.Time{}); err != nil {
		f.logger.Warn("the store cannot be written", "error", err)
	}
	return f.writePublicFiles(authority.Certificate)
}

func (f *folder) createKeys() error {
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
	f.logger.Info("set up a new state folder", "dir", f.dir)
	return nil
}

// keyIDBytes is small, since a token carries the ID and may have only 128 bytes.
const keyIDBytes = 4

func newKey(algorithm core.Algorithm) (*core.Key, error) {
	return core.GenerateKey(secret.Text(keyIDBytes), algorithm)
}

func (f *folder) newEntry(use keystore.Use, algorithm core.Algorithm) (keystore.Entry, error) {
	key, err := newKey(algorithm)
	return keystore.Entry{ScheduledKey: core.ScheduledKey{Key: key, Created: f.now()}, Use: use}, err
}

func (f *folder) tokenKey(algorithm core.Algorithm) (*core.Key, error) {
	return f.ownKey(keystore.Tokens, algorithm)
}

// ownKey makes the key when it is first needed.
func (f *folder) ownKey(use keystore.Use, algorithm core.Algorithm) (*core.Key, error) {
	f.keyMaking.Lock()
	defer f.keyMaking.Unlock()
	entry, found := f.keys.Current(use, algorithm)
	if found {
		return entry.Key, nil
	}
	entry, err := f.newEntry(use, algorithm)
	if err != nil {
		return nil, err
	}
	if err := f.keys.Add(entry); err != nil {
		return nil, err
	}
	f.own.set(f.keys.Schedule())
	return entry.Key, nil
}

func (f *folder) writePublicFiles(authority []byte) error {
	if !f.has(configFile) {
		if err := atomicfile.Write(f.path(configFile), defaultConfigFile, 0o600); err != nil {
			return err
		}
	}
	return errors.Join(f.publish(caFile, &pem.Block{Type: "CERTIFICATE", Bytes: authority}), f.publishDTLSKey())
}
