package edgeauth

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/clockwatch"
	"github.com/edgeauth/edgeauth/internal/store"
	"github.com/edgeauth/edgeauth/internal/throttle"
	"github.com/edgeauth/edgeauth/keystore"
)

// The files of a state folder.
const (
	configFile   = "edgeauth.toml"
	keystoreFile = "keystore.json"
	storeFile    = "state.db"
	caFile       = "ca.pem"
	dtlsKeyFile  = "dtls-key.pem"
	socketFile   = "admin.sock"
	// stagedFile is a backup that is being restored, and replacedFile what the last one replaced.
	stagedFile   = "restore.zip"
	replacedFile = "before-restore.zip"
	movedFile    = "before-move.zip"
)

// A folder is a state folder that this process has locked, by way of its store.
type folder struct {
	options
	dir string
	// config is as the folder was opened, and live as it was last reloaded.
	config *config
	live   atomic.Pointer[config]
	store  *store.Store
	keys   *keystore.Keystore
	own    ownKeys
	watch  *clockwatch.Watch
	// clockProblem is the last that tendClock has logged.
	clockProblem string
	// addresses are those of the configuration, until a node knows better.
	addresses Addresses

	// keysSettled is false while a cluster that cannot be reached has kept settleKeys from its work.
	keysSettled bool
	unlisted    unlistedFamilies
	// node is the one that runs on this folder, or nil.
	node         *Node
	offlineCores func() (cores, error)
	// restored is set if opening the folder has finished a restore.
	restored bool

	observe  core.Observer
	audit    auditLog
	counters *counters
}

// openFolder sets up what is missing. The order matters: the store comes first,
// then the keystore, and then the store is tied to its key. So a first run that
// was cut short can go on, and a lost file is never taken for a first run.
func openFolder(dir string, options options) (*folder, error) {
	f := &folder{options: options, dir: dir, counters: newCounters()}
	f.observe, f.offlineCores, f.audit.refusals = f.record, sync.OnceValues(f.newCores), throttle.New(200, time.Second)
	err := f.finishRestore()
	if err == nil {
		f.config, err = f.readConfig()
	}
	if err != nil {
		return nil, err
	}
	f.live.Store(f.config)
	f.addresses, f.own.now, f.own.tables = newAddresses(f.config, f.config.Listen), f.now, f.config.Verify.PrecomputedTables
	if err := f.makePrivate(); err != nil {
		return nil, err
	}
	if f.store, err = f.openStore(); err != nil {
		return nil, err
	}
	if err = f.openKeys(); err == nil {
		err = f.openAuditLog(f.config)
	}
	if err != nil {
		return nil, errors.Join(err, f.close())
	}
	return f, nil
}

func (f *folder) readConfig() (*config, error) {
	c, err := readConfig(f.path(configFile))
	if err != nil {
		return nil, err
	}
	return c, f.apply(c)
}

func (f *folder) close() error {
	if f.noteRestore(); f.watch != nil && f.node == nil {
		_ = f.store.SaveTime(saveTimeEvery)
	} else if f.watch != nil {
		_ = f.store.SaveTime(0)
	}
	return errors.Join(f.audit.switchTo(nil), f.store.Close())
}

// noteRestore waits until it is known where the audit log goes.
func (f *folder) noteRestore() {
	if f.restored {
		f.restored = false
		f.observe.Tell(core.Event{Kind: core.Administered, Action: "restore"})
	}
}

func (f *folder) path(name string) string { return filepath.Join(f.dir, name) }

func (f *folder) has(name string) bool {
	_, err := os.Lstat(f.path(name))
	return !errors.Is(err, os.ErrNotExist)
}

// makePrivate leaves the mode of a folder alone if others' files are in it.
func (f *folder) makePrivate() error {
	if err := os.MkdirAll(f.dir, 0o700); err != nil {
		return err
	}
	info, err := os.Stat(f.dir)
	if err == nil {
		err = checkOwner(f.dir, info)
	}
	if err != nil || info.Mode().Perm()&0o077 == 0 {
		return err
	}
	entries, err := os.ReadDir(f.dir)
	if err != nil {
		return err
	}
	for _, entry := range entries {
		isOurs := func(name string) bool { return strings.HasPrefix(entry.Name(), name) }
		if !slices.ContainsFunc([]string{configFile, keystoreFile, storeFile, caFile, dtlsKeyFile, socketFile, stagedFile, replacedFile, movedFile}, isOurs) {
			f.logger.Warn("the state folder is open to other users; run chmod 700 on it", "dir", f.dir)
			return nil
		}
	}
	return os.Chmod(f.dir, 0o700) //nolint:gosec // a folder needs its x bit
}

func (f *folder) openStore() (*store.Store, error) {
	hadKeys := f.has(keystoreFile) // before the store, which another process may be creating
	if !f.has(storeFile) {
		if hadKeys && !f.config.inCluster() {
			return nil, f.lost(storeFile)
		}
		if err := store.Create(f.path(storeFile)); err != nil {
			return nil, err
		}
	}
	return store.Open(f.path(storeFile))
}

func (f *folder) lost(name string) error {
	return fmt.Errorf("%s is missing from a folder that has been in use; restore it from a backup, or move the folder away to start afresh", f.path(name))
}
