package statedir

import (
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/localca"
	"github.com/edgeauth/edgeauth/internal/secret"
	"github.com/edgeauth/edgeauth/internal/store"
	"github.com/edgeauth/edgeauth/keystore"
)

// NewKeyID returns a short ID, since a token carries it and may have only 128 bytes.
func NewKeyID() string { return secret.Text(4) }

// NewKey makes a key with a new ID.
func NewKey(algorithm core.Algorithm) (*core.Key, error) {
	return core.GenerateKey(NewKeyID(), algorithm)
}

// NewEntry makes a key for the keystore.
func NewEntry(use keystore.Use, algorithm core.Algorithm, now time.Time) (keystore.Entry, error) {
	key, err := NewKey(algorithm)
	return keystore.Entry{ScheduledKey: core.ScheduledKey{Key: key, Created: now}, Use: use}, err
}

// openKeystore creates the keystore only if the store has never been used with one.
func (d *Dir) openKeystore(locked *store.Store) (*keystore.Keystore, error) {
	if d.Has(KeystoreFile) {
		return keystore.Open(d.Path(KeystoreFile), d.Unlock)
	}
	if locked.HasKey() {
		return nil, d.errLost(KeystoreFile)
	}
	return d.createKeystore()
}

func (d *Dir) createKeystore() (*keystore.Keystore, error) {
	if err := d.checkPublicNamesAreFree(); err != nil {
		return nil, err
	}
	storeKey, err := NewEntry(keystore.Store, core.A256GCM, d.Now())
	if err != nil {
		return nil, err
	}
	authority, err := NewEntry(keystore.CA, core.ES256, d.Now())
	if err != nil {
		return nil, err
	}
	authority.Certificate, err = localca.NewRoot(authority.Key.Signer(), "edgeauth CA "+authority.Key.ID())
	if err != nil {
		return nil, err
	}
	keys, err := keystore.Create(d.Path(KeystoreFile), storeKey, authority)
	if err != nil {
		return nil, err
	}
	d.Logger.Info("set up a new state directory", "dir", d.path)
	return keys, nil
}

// ReplaceRevoked drops the keys of a schedule that are revoked in a store. A new key takes the
// place of each that was still in use, or was waiting to be.
func ReplaceRevoked(in *store.Store, schedule core.KeySchedule, now time.Time) (core.KeySchedule, bool, error) {
	now = now.Truncate(time.Second)
	var kept core.KeySchedule
	changed := false
	for _, scheduled := range schedule {
		revoked, err := in.KeyRevoked(scheduled.Key)
		if err != nil {
			return nil, false, err
		}
		if !revoked {
			kept = append(kept, scheduled)
			continue
		}
		changed = true
		if scheduled.HasEnded(now) {
			continue
		}
		scheduled.Key, err = NewKey(scheduled.Key.Algorithm())
		if err != nil {
			return nil, false, err
		}
		scheduled.Created = now
		if scheduled.Starts.Before(now) {
			scheduled.Starts = now
		}
		kept = append(kept, scheduled)
	}
	return kept, changed, nil
}
