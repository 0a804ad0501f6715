package statedir

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"syscall"

	"github.com/edgeauth/edgeauth/internal/fileio"
	"github.com/edgeauth/edgeauth/internal/store"
)

// A restore has three steps, so that a power cut at any moment loses nothing:
//
//  1. Receive copies the backup into the directory under a temporary name, where it is checked.
//  2. Stage renames it to restore.zip. From then on the restore is decided.
//  3. FinishRestore replaces the files, and deletes restore.zip last. Whoever locks the directory
//     next does this, and starts it again if it was cut short.

// Receive copies a backup into the directory, where a running node can read it too, and returns its name.
func (d *Dir) Receive(ctx context.Context, backup io.Reader) (string, error) {
	name := draftName(StagedFile)
	err := fileio.WriteFileWith(d.Path(name), 0o600, func(w io.Writer) error {
		return copyBackup(ctx, w, backup, maxBackupBytes)
	})
	return name, fileio.Explain(err)
}

// Stage makes a received backup the one to restore. It returns store.ErrLocked while another restore
// is being finished, which would delete this backup with its own.
func (d *Dir) Stage(received string) error {
	unlock, err := lockFile(d.Path(StagedFile))
	if err == nil {
		defer unlock()
	} else if !errors.Is(err, os.ErrNotExist) {
		return err
	}
	return fileio.Explain(os.Rename(d.Path(received), d.Path(StagedFile)))
}

// Unstage gives a restore up. It fails if another process may have begun to finish it.
func (d *Dir) Unstage() error {
	unlock, err := lockFile(d.Path(StagedFile))
	if err != nil {
		return err
	}
	defer unlock()
	if !d.NodeAnswers() { // it may have been cut short while it replaced the files
		return store.ErrLocked
	}
	return os.Remove(d.Path(StagedFile))
}

// FinishRestore replaces the state with that of the staged backup, and reports whether there was one.
// It returns store.ErrLocked while another process has the directory.
func (d *Dir) FinishRestore() (bool, error) {
	unlock, err := lockFile(d.Path(StagedFile))
	if errors.Is(err, os.ErrNotExist) {
		return false, nil
	}
	if err != nil {
		return false, err
	}
	defer unlock()
	draft := d.Path(StoreFile + ".restored")
	found, err := d.prepareRestoredStore(draft)
	if err != nil {
		return false, err
	}
	if err := d.replaceFiles(draft, found); err != nil {
		return false, fmt.Errorf("finishing a restore: %w", fileio.Explain(err))
	}
	return true, nil
}

// prepareRestoredStore writes the store that is to replace the present one to draft, and saves a copy
// of the present files. It leaves both stores closed, since Windows renames over no open file.
func (d *Dir) prepareRestoredStore(draft string) (*unpacked, error) {
	old, oldErr := store.Open(d.Path(StoreFile))
	if errors.Is(oldErr, store.ErrLocked) {
		return nil, oldErr
	}
	if old != nil {
		defer func() { _ = old.Close() }()
	}
	found, err := d.unpack(d.Path(StagedFile), draft)
	if err != nil {
		return nil, fmt.Errorf("finishing a restore: %w; to give it up, delete %s", err, d.Path(StagedFile))
	}
	if old != nil {
		oldErr = found.inheritFrom(old)
	}
	if err := d.checkLossOfRevocations(oldErr); err != nil {
		return nil, errors.Join(err, found.store.Close())
	}
	if err := errors.Join(d.replaceRevokedSharedKeys(found.store), found.store.Close()); err != nil {
		return nil, err
	}
	return found, d.keepCopyBeforeRestore()
}

// inheritFrom keeps revoked or used what the replaced store knows to be so.
func (u *unpacked) inheritFrom(old *store.Store) error {
	if !old.HasKey() {
		return nil
	}
	if err := old.UseKey(u.storeKey); err != nil {
		return err
	}
	return u.store.MergeRevocationsFrom(old)
}

// checkLossOfRevocations decides whether to go on when the replaced store could not be read. A corrupt
// store is a usual reason for a restore, and gets a warning. An error of the operating system may pass.
func (d *Dir) checkLossOfRevocations(cause error) error {
	if cause == nil || errors.Is(cause, os.ErrNotExist) {
		return nil
	}
	if _, mayPass := errors.AsType[syscall.Errno](cause); mayPass {
		const format = "finishing a restore: %w; try again, or move %s away and lose what was revoked since the backup"
		return fmt.Errorf(format, cause, d.Path(StoreFile))
	}
	d.Logger.Warn("what was revoked or used after the backup is not known, and counts as valid again", "cause", cause)
	return nil
}

func (d *Dir) replaceRevokedSharedKeys(restored *store.Store) error {
	ctx := context.Background()
	resources, err := restored.Resources(ctx)
	if err != nil {
		return err
	}
	for _, resource := range resources {
		schedule, changed, err := ReplaceRevoked(restored, resource.SharedKeys, d.Now())
		if err != nil {
			return err
		}
		if !changed {
			continue
		}
		if err := restored.SetSharedKeys(ctx, resource.Audience, schedule); err != nil {
			return err
		}
	}
	return nil
}

// keepCopyBeforeRestore leaves alone a copy that is newer than the staged backup, since this restore
// has made it before it was cut short.
func (d *Dir) keepCopyBeforeRestore() error {
	staged, err := os.Stat(d.Path(StagedFile))
	if err != nil {
		return err
	}
	if !slices.ContainsFunc(backedUp, d.Has) {
		return nil
	}
	if kept, err := os.Stat(d.Path(beforeRestoreFile)); err == nil && !kept.ModTime().Before(staged.ModTime()) {
		return nil
	}
	return d.keepCopy(beforeRestoreFile)
}

func (d *Dir) replaceFiles(draft string, found *unpacked) error {
	if err := os.Rename(draft, d.Path(StoreFile)); err != nil {
		return err
	}
	if err := fileio.WriteFile(d.Path(KeystoreFile), found.keystoreFile, 0o600); err != nil {
		return err
	}
	if err := fileio.WriteFile(d.Path(ConfigFile), found.configFile, 0o600); err != nil {
		return err
	}
	if err := os.Remove(d.Path(StagedFile)); err != nil {
		return err
	}
	return fileio.SyncDir(d.path)
}
