package edgeauth

import (
	"archive/zip"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/atomicfile"
	"github.com/edgeauth/edgeauth/internal/secret"
	"github.com/edgeauth/edgeauth/internal/store"
	"github.com/edgeauth/edgeauth/keystore"
)

// ErrRestored ends [Node.Wait] when a backup is waiting to replace the folder. Close the node and open it again.
var ErrRestored = errors.New("a backup is being restored, so the node must be opened again")

// Restore replaces the state in dir, which may be new or damaged, with a backup's.
// It checks the backup first, and has a running node start again. What the replaced
// state knew to be revoked or spent stays so, and its files are kept in before-restore.zip.
func Restore(ctx context.Context, dir, backup string, opts ...Option) error {
	f := &folder{options: newOptions(opts), dir: dir}
	if err := f.makePrivate(); err != nil {
		return err
	}
	if present, err := readConfig(f.path(configFile)); err == nil && present.inCluster() && f.has(storeFile) {
		return errors.New("this node belongs to a cluster, whose state a restore cannot replace; restore into a new folder")
	}
	// A running node may not be able to read the backup where it lies.
	candidate := stagedFile + "." + secret.Text(6) + ".new"
	defer func() { _ = os.Remove(f.path(candidate)) }()
	err := atomicfile.Copy(f.path(candidate), 0o600, func(w io.Writer) error {
		return (&folder{dir: filepath.Dir(backup)}).copyFile(w, filepath.Base(backup))
	})
	running, admin := nodeAnswers(dir), &Admin{folder: f}
	if running {
		admin = &Admin{remote: socketClient(dir)}
	}
	var unseals bool
	if err == nil {
		unseals, err = checkBackup.call(ctx, admin, candidate)
	}
	if err == nil { // from here on, whoever opens the folder next finishes the job
		err = os.Rename(f.path(candidate), f.path(stagedFile))
	}
	if err != nil {
		return fmt.Errorf("%s cannot be restored, and nothing has changed: %w", backup, err)
	}
	if unseals {
		f.logger.Warn("the keystore was sealed, and that of the backup is not; seal it again")
	}
	if running {
		_, _ = restart.call(ctx, admin, none{}) // it may go before it answers
		return f.awaitRestart(ctx)
	}
	if err := f.finishRestore(); err != nil && !errors.Is(err, ErrLocked) {
		return err
	}
	if restored, err := readConfig(f.path(configFile)); f.restored && err == nil && restored.inCluster() {
		f.logger.Warn(`the backup is a cluster's; run "edgeauth cluster move", or take nats out of the configuration for a single node`)
		return nil
	}
	if admin, err = OpenAdmin(dir, opts...); err != nil {
		return err
	}
	admin.folder.restored = admin.folder.restored || f.restored
	return admin.Close()
}

// checkBackup reads a file of the folder. A running node also makes sure that it could start from it.
func (f *folder) checkBackup(_ context.Context, name string) (unseals bool, _ error) {
	scratch := f.path(storeFile + "." + secret.Text(6) + ".new")
	defer func() { _ = os.Remove(scratch) }()
	found, err := f.unpack(f.path(filepath.Base(name)), scratch)
	if f.node != nil && errors.Is(err, keystore.ErrSealed) {
		return false, fmt.Errorf("the running node was not started with the backup's secret, so stop it first: %w", keystore.ErrSealed)
	}
	if err != nil {
		return false, err
	}
	if err = found.store.Close(); err == nil && f.node != nil {
		_, err = (&folder{options: f.options, dir: f.dir, config: found.settings}).readNamedFiles()
	}
	isSealed := func(keys []byte) bool {
		_, err := keystore.Parse(keys, nil)
		return errors.Is(err, keystore.ErrSealed)
	}
	present, _ := os.ReadFile(f.path(keystoreFile))
	return isSealed(present) && !isSealed(found.keys), err
}

func (f *folder) awaitRestart(ctx context.Context) error {
	const pause, patience = 20 * time.Millisecond, 30 * time.Second
	for start := time.Now(); time.Since(start) < patience && ctx.Err() == nil; time.Sleep(pause) {
		if !f.has(stagedFile) {
			if _, err := readAddresses.call(ctx, &Admin{remote: socketClient(f.dir)}, none{}); err == nil {
				return nil
			}
		}
	}
	return errors.New("the backup is in place, but the node has not started again; its log says why")
}

// An unpacked backup has been checked, and its store is open.
type unpacked struct {
	keys, config []byte
	settings     *config
	store        *store.Store
	storeKey     *core.Key
}

func (f *folder) unpack(backup, storePath string) (*unpacked, error) {
	archive, err := zip.OpenReader(backup)
	if err != nil {
		return nil, err
	}
	defer func() { _ = archive.Close() }()
	found := new(unpacked)
	var keysErr, configErr error
	found.keys, keysErr = fs.ReadFile(archive, keystoreFile)
	found.config, configErr = fs.ReadFile(archive, configFile)
	if err := cmp.Or(keysErr, configErr); err != nil {
		return nil, err
	}
	if found.settings, err = parseConfig(found.config); err != nil {
		return nil, fmt.Errorf("%s: %w", configFile, err)
	}
	entries, err := keystore.Parse(found.keys, f.unlock)
	index := slices.IndexFunc(entries, func(entry keystore.Entry) bool { return entry.Use == keystore.Store })
	if err != nil || index < 0 {
		return nil, fmt.Errorf("its keystore %w", cmp.Or(err, errors.New("lacks the store's key")))
	}
	found.storeKey = entries[index].Key
	err = atomicfile.Copy(storePath, 0o600, func(w io.Writer) error {
		source, err := archive.Open(storeFile)
		if err == nil {
			_, err = io.Copy(w, source) // which checks its CRC
		}
		return err
	})
	if err == nil {
		found.store, err = store.Open(storePath)
	}
	if err != nil {
		return nil, err
	}
	if err = found.store.UseKey(found.storeKey); err == nil {
		err = found.store.Check()
	}
	if err != nil {
		return nil, errors.Join(err, found.store.Close())
	}
	return found, nil
}

// finishRestore can be cut short anywhere and run again, since the staged backup goes last.
func (f *folder) finishRestore() error {
	unlock, err := lockFile(f.path(stagedFile))
	if errors.Is(err, os.ErrNotExist) {
		return nil
	}
	if err != nil {
		return err
	}
	defer unlock()
	old, oldErr := store.Open(f.path(storeFile))
	if errors.Is(oldErr, ErrLocked) {
		return oldErr
	}
	closeOld := func() {
		if old != nil {
			_ = old.Close()
		}
	}
	defer closeOld()
	draft := f.path(storeFile + ".restored")
	found, err := f.unpack(f.path(stagedFile), draft)
	if err != nil {
		return fmt.Errorf("finishing a restore: %w; to give it up, delete %s", err, f.path(stagedFile))
	}
	if oldErr == nil && old.Keyed() {
		if oldErr = old.UseKey(found.storeKey); oldErr == nil {
			oldErr = found.store.Succeed(old)
		}
	}
	if _, mayPass := errors.AsType[syscall.Errno](oldErr); mayPass && !errors.Is(oldErr, os.ErrNotExist) {
		return errors.Join(fmt.Errorf("finishing a restore: %w; try again, or move %s away and lose what was revoked since the backup", oldErr, f.path(storeFile)), found.store.Close())
	}
	if oldErr != nil && !errors.Is(oldErr, os.ErrNotExist) {
		f.logger.Warn("what was revoked or spent after the backup is not known, and counts as valid again", "cause", oldErr)
	}
	if err := errors.Join(f.dropRevokedSharedKeys(found.store), found.store.Close(), f.keepReplaced()); err != nil {
		return err
	}
	closeOld() // Windows renames over no open file
	for _, step := range []func() error{
		func() error { return os.Rename(draft, f.path(storeFile)) },
		func() error { return atomicfile.Write(f.path(keystoreFile), found.keys, 0o600) },
		func() error { return atomicfile.Write(f.path(configFile), found.config, 0o600) },
		func() error { return os.Remove(f.path(stagedFile)) },
		func() error { return atomicfile.SyncDir(f.dir) },
	} {
		if err := step(); err != nil {
			return fmt.Errorf("finishing a restore: %w", err)
		}
	}
	f.restored = true
	return nil
}

// keepReplaced leaves alone a copy that is newer than the staged backup: this restore has made it before it was cut short.
func (f *folder) keepReplaced() error {
	staged, err := os.Stat(f.path(stagedFile))
	if err != nil || !f.has(keystoreFile) && !f.has(storeFile) {
		return err
	}
	if kept, err := os.Stat(f.path(replacedFile)); err == nil && !kept.ModTime().Before(staged.ModTime()) {
		return nil
	}
	return atomicfile.Copy(f.path(replacedFile), 0o600, func(w io.Writer) error { return f.archive(w, f.copyFile) })
}

func (f *folder) dropRevokedSharedKeys(restored *store.Store) error {
	ctx, in := context.Background(), &folder{options: f.options, store: restored}
	resources, err := restored.Resources(ctx)
	for i := 0; i < len(resources) && err == nil; i++ {
		schedule, changed, checkErr := in.withoutRevoked(resources[i].SharedKeys)
		if err = checkErr; changed {
			err = restored.SetSharedKeys(ctx, resources[i].Audience, schedule)
		}
	}
	return err
}
