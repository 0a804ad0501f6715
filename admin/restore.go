package admin

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/edgeauth/edgeauth/internal/config"
	"github.com/edgeauth/edgeauth/internal/statedir"
)

// restorePatience is how long a restore waits for another process, and restorePause how long between two attempts.
const (
	restorePatience = 30 * time.Second
	restorePause    = 20 * time.Millisecond
)

// Restore replaces the state in dir, which may be new or corrupt, with a backup's.
// It checks the backup first, and has a running node start again. What the replaced
// state knew to be revoked or used stays so, and its files are kept in before-restore.zip.
// A backup may have up to 4 GiB.
func Restore(ctx context.Context, dir, backup string, options ...Option) error {
	r := newRestore(dir, backup, options)
	file, err := os.Open(backup)
	if err != nil {
		return r.errUnchanged(err)
	}
	defer func() { _ = file.Close() }()
	if err := statedir.CheckBackupFile(file); err != nil {
		return r.errUnchanged(err)
	}
	return r.run(ctx, file)
}

// RestoreFrom is [Restore] for a backup that comes as a stream.
func RestoreFrom(ctx context.Context, dir string, backup io.Reader, options ...Option) error {
	return newRestore(dir, "the backup", options).run(ctx, backup)
}

// A restore coordinates the steps of package statedir with a node, which may be running, or may
// start at any moment.
type restore struct {
	dir *statedir.Dir
	// name is what messages call the backup.
	name string
	node *Admin
}

func newRestore(dir, name string, options []Option) restore {
	target := statedir.New(dir, options)
	return restore{dir: target, name: name, node: remoteAdmin(target)}
}

func (r restore) errUnchanged(cause error) error {
	return fmt.Errorf("%s cannot be restored, and nothing has changed: %w", r.name, cause)
}

func (r restore) run(ctx context.Context, backup io.Reader) error {
	source := bufio.NewReader(backup)
	if err := statedir.CheckZipSignature(source); err != nil {
		return r.errUnchanged(err)
	}
	if err := r.dir.MakePrivate(); err != nil {
		return err
	}
	if r.namesACluster() && r.dir.Has(statedir.StoreFile) {
		return errors.New("this node belongs to a cluster, whose state a restore cannot replace; " +
			"restore into a new directory")
	}
	checkedByNode, err := r.stage(ctx, source)
	if err != nil {
		return r.errUnchanged(err)
	}
	outcome, err := r.finish(ctx)
	if err != nil {
		return err
	}
	if outcome != waitsForNode {
		return r.openOnce(outcome)
	}
	// A node that has started since the check must not stop for a backup that it cannot open.
	if !checkedByNode {
		if err := checkBackup.do(ctx, r.node, statedir.StagedFile); err != nil && r.dir.Unstage() == nil {
			return r.errUnchanged(err)
		}
	}
	_ = restart.do(ctx, r.node, none{}) // it may stop before it answers
	return r.awaitRestart(ctx)
}

func (r restore) namesACluster() bool {
	settings, err := config.Read(r.dir.Path(statedir.ConfigFile))
	return err == nil && settings.InCluster()
}

// stage copies the backup into the directory, checks it, and makes it the one to restore.
func (r restore) stage(ctx context.Context, backup io.Reader) (checkedByNode bool, _ error) {
	received, err := r.dir.Receive(ctx, backup)
	defer func() { _ = os.Remove(r.dir.Path(received)) }()
	if err != nil {
		return false, err
	}
	checkedByNode = r.dir.NodeAnswers()
	unseals, err := r.check(ctx, received, checkedByNode)
	if err != nil {
		return false, err
	}
	if err := retryWhileLocked(ctx, func() error { return r.dir.Stage(received) }); err != nil {
		return false, err
	}
	if unseals {
		r.dir.Logger.Warn("the keystore was sealed, and that of the backup is not; seal it again")
	}
	return checkedByNode, nil
}

func (r restore) check(ctx context.Context, name string, byNode bool) (unseals bool, _ error) {
	if byNode {
		return checkBackup.call(ctx, r.node, name)
	}
	backup, err := r.dir.CheckBackup(name)
	return backup.Unseals, err
}

// An outcome says who has finished a staged restore.
type outcome int

const (
	finishedHere outcome = iota
	finishedElsewhere
	// waitsForNode says that a node runs on the old state, and finishes the restore when it starts again.
	waitsForNode
)

// finish waits while a command, or a node that is starting, holds the store.
func (r restore) finish(ctx context.Context) (outcome, error) {
	result := finishedElsewhere
	err := retryWhileLocked(ctx, func() error {
		if r.dir.NodeAnswers() {
			if r.dir.Has(statedir.StagedFile) {
				result = waitsForNode
			}
			return nil
		}
		finished, err := r.dir.FinishRestore()
		if finished {
			result = finishedHere
		}
		return err
	})
	if errors.Is(err, ErrLocked) {
		const format = "%w; the next start or command restores the backup, unless you delete %s"
		return result, fmt.Errorf(format, err, r.dir.Path(statedir.StagedFile))
	}
	return result, err
}

func retryWhileLocked(ctx context.Context, attempt func() error) error {
	deadline := time.Now().Add(restorePatience)
	for {
		err := attempt()
		if !errors.Is(err, ErrLocked) || ctx.Err() != nil || time.Now().After(deadline) {
			return err
		}
		time.Sleep(restorePause)
	}
}

// openOnce opens the restored directory, which writes its public files and the line in the audit log.
func (r restore) openOnce(result outcome) error {
	if result == finishedHere && r.namesACluster() {
		r.dir.Logger.Warn(`the backup is a cluster's; run "edgeauth cluster move", ` +
			"or take nats out of the configuration for a single node")
		return nil
	}
	opened, err := open(r.dir)
	if err != nil {
		return err
	}
	if result == finishedHere && opened.local != nil { // it is nil if a node has been quicker
		opened.local.ReportRestore()
	}
	return opened.Close()
}

func (r restore) awaitRestart(ctx context.Context) error {
	deadline := time.Now().Add(restorePatience)
	for time.Now().Before(deadline) && ctx.Err() == nil {
		if !r.dir.Has(statedir.StagedFile) && readAddresses.do(ctx, r.node, none{}) == nil {
			return nil
		}
		time.Sleep(restorePause)
	}
	return errors.New("the backup is in place, but the node has not started again; its log says why")
}
