package edgeauth

import (
	"bufio"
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
	"github.com/edgeauth/edgeauth/internal/fileio"
	"github.com/edgeauth/edgeauth/internal/secret"
	"github.com/edgeauth/edgeauth/internal/store"
	"github.com/edgeauth/edgeauth/keystore"
)

// ErrRestored ends [Node.Wait] when a backup is waiting to replace the directory. Close the node and open it again.
var ErrRestored = errors.New("a backup is being restored, so the node must be opened again")

// Restore replaces the state in dir, which may be new or corrupt, with a backup's.
// It checks the backup first, and has a running node start again. What the replaced
// state knew to be revoked or spent stays so, and its files are kept in before-restore.zip.
// A backup may have up to 4 GiB.
func Restore(ctx context.Context, dir, backup string, opts ...Option) error {
	file, err := os.Open(backup)
	if err != nil {
		return errNotRestored(backup, err)
	}
	defer func() { _ = file.Close() }()
	info, err := file.Stat()
	if err != nil {
		return errNotRestored(backup, err)
	}
	if info.Mode().IsRegular() { // a pipe can be checked only once it has been copied
		if _, err := openBackup(file); err != nil {
			return errNotRestored(backup, err)
		}
	}
	return restore(ctx, dir, backup, file, opts)
}

// RestoreFrom is [Restore] for a backup that comes as a stream.
func RestoreFrom(ctx context.Context, dir string, backup io.Reader, opts ...Option) error {
	return restore(ctx, dir, "the backup", backup, opts)
}

func errNotRestored(name string, cause error) error {
	return fmt.Errorf("%s cannot be restored, and nothing has changed: %w", name, cause)
}

// restore copies the backup into the directory, checks it, and stages it. From then on, whoever opens the directory
// next finishes the job: this process, or a node.
func restore(ctx context.Context, dir, name string, backup io.Reader, opts []Option) error {
	source := bufio.NewReader(backup)
	if err := checkZipSignature(source); err != nil {
		return errNotRestored(name, err)
	}
	f := &directory{options: newOptions(opts), dir: dir}
	if err := f.makePrivate(); err != nil {
		return err
	}
	if f.namesACluster() && f.has(storeFile) {
		return errors.New("this node belongs to a cluster, whose state a restore cannot replace; " +
			"restore into a new directory")
	}
	// A running node may not be able to read the backup where it lies.
	candidate := stagedFile + "." + secret.Text(6) + ".new"
	defer func() { _ = os.Remove(f.path(candidate)) }()
	err := fileio.WriteFileWith(f.path(candidate), 0o600, func(w io.Writer) error {
		return copyBackup(ctx, w, source, maxBackupBytes)
	})
	if err != nil {
		return errNotRestored(name, fileio.Explain(err))
	}
	node := &Admin{remote: socketClient(dir)}
	checker := &Admin{directory: f}
	if nodeAnswers(dir) {
		checker = node
	}
	unseals, err := checkBackup.call(ctx, checker, candidate)
	if err != nil {
		return errNotRestored(name, err)
	}
	if err := retryWhileLocked(ctx, func() error { return f.stage(candidate) }); err != nil {
		return errNotRestored(name, err)
	}
	if unseals {
		f.logger.Warn("the keystore was sealed, and that of the backup is not; seal it again")
	}

	needsRestart, err := f.finishUnlessANodeRuns(ctx)
	if err != nil {
		return err
	}
	if !needsRestart {
		return f.openRestored(opts)
	}
	if checker != node { // it has started since the check, and must not stop for a backup that it cannot open
		if _, err := checkBackup.call(ctx, node, stagedFile); err != nil && f.unstage() == nil {
			return errNotRestored(name, err)
		}
	}
	_, _ = restart.call(ctx, node, none{}) // it may go before it answers
	return f.awaitRestart(ctx)
}

func (f *directory) namesACluster() bool {
	settings, err := readConfig(f.path(configFile))
	return err == nil && settings.inCluster()
}

// restorePatience is how long a restore waits for another process, and restorePause how long between two attempts.
const (
	restorePatience = 30 * time.Second
	restorePause    = 20 * time.Millisecond
)

func retryWhileLocked(ctx context.Context, attempt func() error) error {
	for start := time.Now(); ; time.Sleep(restorePause) {
		err := attempt()
		if !errors.Is(err, ErrLocked) || ctx.Err() != nil || time.Since(start) > restorePatience {
			return err
		}
	}
}

// stage returns ErrLocked while another restore is being finished, which would delete this backup with its own.
func (f *directory) stage(candidate string) error {
	unlock, err := lockFile(f.path(stagedFile))
	if err == nil {
		defer unlock()
	} else if !errors.Is(err, os.ErrNotExist) {
		return err
	}
	return fileio.Explain(os.Rename(f.path(candidate), f.path(stagedFile)))
}

// unstage gives a restore up. It fails if another process has begun to finish it.
func (f *directory) unstage() error {
	unlock, err := lockFile(f.path(stagedFile))
	if err != nil {
		return err
	}
	defer unlock()
	if !nodeAnswers(f.dir) { // it may have been cut short while it replaced the files
		return ErrLocked
	}
	return os.Remove(f.path(stagedFile))
}

// finishUnlessANodeRuns returns when the backup has been restored, or when a node turns out to run on the old state.
// Meanwhile a command, or a node that is starting, may hold the store.
func (f *directory) finishUnlessANodeRuns(ctx context.Context) (needsRestart bool, _ error) {
	err := retryWhileLocked(ctx, func() error {
		if nodeAnswers(f.dir) {
			needsRestart = f.has(stagedFile) // or else it has finished the restore as it started
			return nil
		}
		return f.finishRestore()
	})
	if errors.Is(err, ErrLocked) {
		return false, fmt.Errorf("%w; the next start or command restores the backup, unless you delete %s",
			err, f.path(stagedFile))
	}
	return needsRestart, err
}

// openRestored opens the directory once, which writes its public files and the line in the audit log.
func (f *directory) openRestored(opts []Option) error {
	if f.restored && f.namesACluster() {
		f.logger.Warn(`the backup is a cluster's; run "edgeauth cluster move", ` +
			"or take nats out of the configuration for a single node")
		return nil
	}
	admin, err := OpenAdmin(f.dir, opts...)
	if err != nil {
		return err
	}
	if f.restored && admin.directory != nil { // it is nil if a node has been quicker
		admin.directory.restored = true
	}
	return admin.Close()
}

// checkBackup reads a file of the directory. A running node also makes sure that it could start from it.
func (f *directory) checkBackup(_ context.Context, name string) (unseals bool, _ error) {
	scratch := f.path(storeFile + "." + secret.Text(6) + ".new")
	defer func() { _ = os.Remove(scratch) }()
	found, err := f.unpack(f.path(filepath.Base(name)), scratch)
	if f.node != nil && errors.Is(err, keystore.ErrSealed) {
		return false, fmt.Errorf("the running node was not started with the backup's secret, so stop it first: %w",
			keystore.ErrSealed)
	}
	if err != nil {
		return false, err
	}
	if err := found.store.Close(); err != nil {
		return false, fileio.Explain(err)
	}
	if f.node != nil {
		restored := &directory{options: f.options, dir: f.dir, config: found.settings}
		if _, err := restored.readNamedFiles(); err != nil {
			return false, err
		}
	}
	present, _ := f.readStart(keystoreFile, maxMemberBytes) // it may be lost
	return isSealed(present) && !isSealed(found.keys), nil
}

func isSealed(keys []byte) bool {
	_, err := keystore.Parse(keys, nil)
	return errors.Is(err, keystore.ErrSealed)
}

func (f *directory) awaitRestart(ctx context.Context) error {
	node := &Admin{remote: socketClient(f.dir)}
	for start := time.Now(); time.Since(start) < restorePatience && ctx.Err() == nil; time.Sleep(restorePause) {
		if f.has(stagedFile) {
			continue
		}
		if _, err := readAddresses.call(ctx, node, none{}); err == nil {
			return nil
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

func (f *directory) unpack(backup, storePath string) (*unpacked, error) {
	file, err := os.Open(backup)
	if err != nil {
		return nil, fileio.Explain(err)
	}
	defer func() { _ = file.Close() }()
	archive, err := openBackup(file)
	if err != nil {
		return nil, err
	}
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
	err = fileio.WriteFileWith(storePath, 0o600, func(w io.Writer) error {
		source, err := archive.Open(storeFile)
		if err != nil {
			return err
		}
		_, err = io.Copy(w, source) // which checks its size and its CRC
		return err
	})
	if err != nil {
		return nil, fileio.Explain(err)
	}
	if found.store, err = store.Open(storePath); err != nil {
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
func (f *directory) finishRestore() error {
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
		func() error { return fileio.WriteFile(f.path(keystoreFile), found.keys, 0o600) },
		func() error { return fileio.WriteFile(f.path(configFile), found.config, 0o600) },
		func() error { return os.Remove(f.path(stagedFile)) },
		func() error { return fileio.SyncDir(f.dir) },
	} {
		if err := step(); err != nil {
			return fmt.Errorf("finishing a restore: %w", fileio.Explain(err))
		}
	}
	f.restored = true
	return nil
}

// keepReplaced leaves alone a copy that is newer than the staged backup: this restore has made it before it was cut short.
func (f *directory) keepReplaced() error {
	staged, err := os.Stat(f.path(stagedFile))
	if err != nil || !slices.ContainsFunc(backedUp, f.has) {
		return err
	}
	if kept, err := os.Stat(f.path(replacedFile)); err == nil && !kept.ModTime().Before(staged.ModTime()) {
		return nil
	}
	return fileio.WriteFileWith(f.path(replacedFile), 0o600, func(w io.Writer) error { return f.archive(w, f.copyFile) })
}

func (f *directory) dropRevokedSharedKeys(restored *store.Store) error {
	ctx, in := context.Background(), &directory{options: f.options, store: restored}
	resources, err := restored.Resources(ctx)
	for i := 0; i < len(resources) && err == nil; i++ {
		schedule, changed, checkErr := in.withoutRevoked(resources[i].SharedKeys)
		if err = checkErr; changed {
			err = restored.SetSharedKeys(ctx, resources[i].Audience, schedule)
		}
	}
	return err
}
