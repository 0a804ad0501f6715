package statedir

import (
	"errors"
	"fmt"
	"os"
	"sync/atomic"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/clockwatch"
	"github.com/edgeauth/edgeauth/internal/config"
	"github.com/edgeauth/edgeauth/internal/fileio"
	"github.com/edgeauth/edgeauth/internal/store"
	"github.com/edgeauth/edgeauth/keystore"
)

// saveClockEvery bounds what a power cut takes from the node's knowledge of how far time has come.
const saveClockEvery = 10 * time.Minute

// A State is a state directory that this process has locked. The lock is that of its store.
type State struct {
	*Dir
	// Config is the configuration as it was when the directory was locked.
	Config   *config.Config
	Store    *store.Store
	Keystore *keystore.Keystore
	Clock    *clockwatch.Watch
	// Restored is set if locking the directory has finished a restore.
	Restored bool

	live atomic.Pointer[config.Config]
}

// Lock opens the directory, or returns store.ErrLocked if another process has it.
//
// It sets up what is missing, in an order that matters: first the store, then the keystore, and then
// the store is tied to its key. So a first run that was cut short can go on, and a lost file is
// never taken for a first run.
func (d *Dir) Lock() (*State, error) {
	restored, err := d.FinishRestore()
	if err != nil {
		return nil, err
	}
	if err := d.prepare(); err != nil {
		return nil, err
	}
	locked, err := d.lockStore()
	if err != nil {
		return nil, err
	}
	state, err := d.load(locked)
	if err != nil {
		return nil, errors.Join(err, locked.Close())
	}
	state.Restored = restored
	return state, nil
}

// prepare makes the directory and the store if they are missing. It changes nothing if the configuration is invalid.
func (d *Dir) prepare() error {
	settings, err := d.ReadConfig()
	if err != nil {
		return err
	}
	// The files are looked for in the reverse order of their creation, since another process may be setting up.
	inTheWay := d.checkPublicNamesAreFree()
	hasKeys := d.Has(KeystoreFile)
	hasStore := d.Has(StoreFile)
	if !hasKeys && !hasStore && inTheWay != nil {
		return inTheWay
	}
	if err := d.MakePrivate(); err != nil {
		return err
	}
	if hasStore {
		return nil
	}
	if hasKeys && !settings.InCluster() {
		return d.errLost(StoreFile)
	}
	return store.Create(d.Path(StoreFile))
}

func (d *Dir) errLost(name string) error {
	return fmt.Errorf("%s is missing from a directory that has been in use; "+
		"restore it from a backup, or move the directory away to start afresh", d.Path(name))
}

// lockStore opens the store. If a restore has come between, the store that it has locked may be the
// replaced one, or lie beside the wrong keystore. It then returns store.ErrLocked, so that the caller tries again.
func (d *Dir) lockStore() (*store.Store, error) {
	path := d.Path(StoreFile)
	before, err := os.Stat(path)
	if err != nil {
		return nil, fileio.Explain(err)
	}
	locked, err := store.Open(path)
	if err != nil {
		return nil, err
	}
	if d.Has(StagedFile) || !isStillAt(path, before) {
		return nil, errors.Join(fmt.Errorf("%s is being restored: %w", path, store.ErrLocked), locked.Close())
	}
	return locked, nil
}

// isStillAt reports whether path still names this file.
func isStillAt(path string, file os.FileInfo) bool {
	present, err := os.Stat(path)
	return err == nil && os.SameFile(file, present)
}

// load reads the configuration and the keys. The store is locked, so no restore can replace them meanwhile.
func (d *Dir) load(locked *store.Store) (*State, error) {
	settings, err := d.ReadConfig()
	if err != nil {
		return nil, err
	}
	// A node joins a cluster with a copy of another node's keystore, and a new store.
	isJoining := settings.InCluster() && d.Has(KeystoreFile) && !locked.HasKey()
	keys, err := d.openKeystore(locked)
	if err != nil {
		return nil, err
	}
	storeKey, hasStoreKey := keys.Current(keystore.Store, core.A256GCM)
	_, hasCA := keys.Current(keystore.CA, core.ES256)
	if !hasStoreKey || !hasCA {
		return nil, fmt.Errorf("%s lacks its store key or its CA key; restore it from a backup", d.Path(KeystoreFile))
	}
	if err := locked.UseKey(storeKey.Key); err != nil {
		return nil, err
	}
	if isJoining {
		if err := locked.MarkKeystoreCopied(); err != nil {
			return nil, err
		}
	}
	clock, err := locked.WatchClock(d.Now)
	if err != nil {
		return nil, err
	}
	state := &State{Dir: d, Config: settings, Store: locked, Keystore: keys, Clock: clock}
	state.SetLive(settings)
	return state, nil
}

// Live returns the configuration as it was last reloaded.
func (s *State) Live() *config.Config { return s.live.Load() }

// SetLive is for a reload.
func (s *State) SetLive(settings *config.Config) { s.live.Store(settings) }

// Authority returns the key and the certificate of the local CA.
func (s *State) Authority() keystore.Entry {
	authority, _ := s.Keystore.Current(keystore.CA, core.ES256) // load has made sure of it
	return authority
}

// SaveClockIfDue notes how far the clock has come. It ignores a failure, since a write that matters
// more will report the disk.
func (s *State) SaveClockIfDue() { _ = s.Store.SaveClock(saveClockEvery) }

// Close releases the lock.
func (s *State) Close() error {
	s.SaveClockIfDue()
	return s.Store.Close()
}
