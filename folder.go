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
	"github.com/edgeauth/edgeauth/internal/fileio"
	"github.com/edgeauth/edgeauth/internal/store"
	"github.com/edgeauth/edgeauth/internal/throttle"
	"github.com/edgeauth/edgeauth/keystore"
)

// The files of a state directory.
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

// A directory is a state directory that this process has locked, by way of its store.
type directory struct {
	options
	dir string
	// config is as the directory was opened, and live as it was last reloaded.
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
	// node is the one that runs on this directory, or nil.
	node         *Node
	offlineCores func() (cores, error)
	// restored is set if opening the directory has finished a restore.
	restored bool

	observe  core.Observer
	audit    auditLog
	counters *counters
}

// openDirectory sets up what is missing. The order matters: the store comes first,
// then the keystore, and then the store is tied to its key. So a first run that
// was cut short can go on, and a lost file is never taken for a first run.
func openDirectory(dir string, options options) (*directory, error) {
	f := &directory{options: options, dir: dir, counters: newCounters()}
	f.observe = f.record
	f.offlineCores = sync.OnceValues(f.newCores)
	f.audit.refusals = throttle.New(200, time.Second)
	if err := f.finishRestore(); err != nil {
		return nil, err
	}
	if err := f.prepare(); err != nil {
		return nil, err
	}
	if err := f.lockStore(); err != nil {
		return nil, err
	}
	if err := f.load(); err != nil {
		return nil, errors.Join(err, f.close())
	}
	return f, nil
}

// prepare makes the directory and the store if they are missing. It changes nothing if the configuration is invalid.
func (f *directory) prepare() error {
	settings, err := f.readConfig()
	if err != nil {
		return err
	}
	// The files are looked for in the reverse order of their creation, since another process may be setting up.
	inTheWay := f.checkPublicNamesAreFree()
	hasKeys := f.has(keystoreFile)
	hasStore := f.has(storeFile)
	if !hasKeys && !hasStore && inTheWay != nil {
		return inTheWay
	}
	if err := f.makePrivate(); err != nil {
		return err
	}
	if hasStore {
		return nil
	}
	if hasKeys && !settings.inCluster() {
		return f.lost(storeFile)
	}
	return store.Create(f.path(storeFile))
}

// lockStore opens the store. It returns ErrLocked, so that the caller tries again, if a restore has come between:
// the store that it has locked may then be the replaced one, or lie beside the wrong keystore.
func (f *directory) lockStore() error {
	path := f.path(storeFile)
	before, err := os.Stat(path)
	if err != nil {
		return fileio.Explain(err)
	}
	opened, err := store.Open(path)
	if err != nil {
		return err
	}
	if f.has(stagedFile) || !isStillAt(path, before) {
		return errors.Join(fmt.Errorf("%s is being restored: %w", path, ErrLocked), opened.Close())
	}
	f.store = opened
	return nil
}

// isStillAt reports whether path still names this file.
func isStillAt(path string, file os.FileInfo) bool {
	present, err := os.Stat(path)
	return err == nil && os.SameFile(file, present)
}

// load reads the configuration and the keys. The store is locked, so no restore can replace them meanwhile.
func (f *directory) load() (err error) {
	if f.config, err = f.readConfig(); err != nil {
		return err
	}
	f.live.Store(f.config)
	f.addresses = newAddresses(f.config, f.config.Listen)
	f.own.now = f.now
	f.own.tables = f.config.Verify.PrecomputedTables
	if err := f.openKeys(); err != nil {
		return err
	}
	return f.startAuditLog()
}

// startAuditLog sends events to the node's log if the disk cannot take the audit file, so that the node still starts.
func (f *directory) startAuditLog() error {
	err := f.openAuditLog(f.config)
	if !fileio.IsUnwritable(err) {
		return err
	}
	f.logger.Error("the audit file cannot be written, so events go to this log until a reload", "error", err)
	return f.audit.switchTo(&auditTarget{Handler: f.logger.Handler()})
}

// goOnIfUnwritable only logs that the disk is full or read-only, for a write without which the node can serve.
func (f *directory) goOnIfUnwritable(err error, consequence string) error {
	if !fileio.IsUnwritable(err) {
		return fileio.Explain(err)
	}
	f.logger.Warn(consequence+"; is the disk full or read-only?", "error", err)
	return nil
}

func (f *directory) readConfig() (*config, error) {
	c, err := readConfig(f.path(configFile))
	if err != nil {
		return nil, err
	}
	return c, f.apply(c)
}

func (f *directory) close() error {
	if f.noteRestore(); f.watch != nil && f.node == nil {
		_ = f.store.SaveTime(saveTimeEvery)
	} else if f.watch != nil {
		_ = f.store.SaveTime(0)
	}
	return errors.Join(f.audit.switchTo(nil), f.store.Close())
}

// noteRestore waits until it is known where the audit log goes.
func (f *directory) noteRestore() {
	if f.restored {
		f.restored = false
		f.observe.Tell(core.Event{Kind: core.Administered, Action: "restore"})
	}
}

func (f *directory) path(name string) string { return filepath.Join(f.dir, name) }

func (f *directory) has(name string) bool {
	_, err := os.Lstat(f.path(name))
	return !errors.Is(err, os.ErrNotExist)
}

// makePrivate creates the directory with mode 0700, or gives it that mode unless others' files are in it.
func (f *directory) makePrivate() error {
	if err := os.MkdirAll(f.dir, 0o700); err != nil {
		return fileio.Explain(err)
	}
	info, err := os.Stat(f.dir)
	if err != nil {
		return fileio.Explain(err)
	}
	if err := checkOwner(f.dir, info); err != nil {
		return err
	}
	if info.Mode().Perm()&0o077 == 0 {
		return nil
	}
	entries, err := os.ReadDir(f.dir)
	if err != nil {
		return fileio.Explain(err)
	}
	if slices.ContainsFunc(entries, isForeign) {
		f.logger.Warn("the state directory is open to other users; run chmod 700 on it", "dir", f.dir)
		return nil
	}
	err = os.Chmod(f.dir, 0o700) //nolint:gosec // a directory needs its x bit
	return f.goOnIfUnwritable(err, "the state directory stays open to other users")
}

// isForeign reports whether a file is neither one of a state directory nor a draft of one.
func isForeign(entry os.DirEntry) bool {
	ours := []string{
		configFile, keystoreFile, storeFile, caFile, dtlsKeyFile, socketFile, stagedFile, replacedFile, movedFile,
	}
	return !slices.ContainsFunc(ours, func(name string) bool { return strings.HasPrefix(entry.Name(), name) })
}

func (f *directory) lost(name string) error {
	return fmt.Errorf("%s is missing from a directory that has been in use; restore it from a backup, or move the directory away to start afresh", f.path(name))
}
