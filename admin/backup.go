package admin

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/assemble"
	"github.com/edgeauth/edgeauth/internal/fileio"
	"github.com/edgeauth/edgeauth/keystore"
)

// Backup writes the keystore, the store and the configuration to a new zip file, as of one moment.
// If the directory's keystore is sealed, so is the backup's.
func (a *Admin) Backup(ctx context.Context, path string) error {
	file, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	if err := errors.Join(a.WriteBackup(ctx, file), file.Sync(), file.Close()); err != nil {
		return errors.Join(err, os.Remove(path))
	}
	return fileio.SyncDir(filepath.Dir(path))
}

// WriteBackup is [Admin.Backup] for a stream. If it fails, what it has written is incomplete, and cannot be restored.
// A running node gives up if w takes nothing for ten seconds.
func (a *Admin) WriteBackup(ctx context.Context, w io.Writer) error {
	return writeBackup.call(ctx, a, w)
}

func (s *service) writeBackup(w io.Writer) error {
	err := s.WriteBackup(w)
	s.Observe(core.Event{Kind: core.Administered, Action: "backup", Failed: err != nil})
	return err
}

// checkBackup makes sure that the running node could start from a backup in its directory.
// It reports whether the restore would leave a sealed keystore unsealed.
func (s *service) checkBackup(_ context.Context, name string) (unseals bool, _ error) {
	backup, err := s.CheckBackup(name)
	if errors.Is(err, keystore.ErrSealed) {
		const format = "the running node was not started with the backup's secret, so stop it first: %w"
		return false, fmt.Errorf(format, keystore.ErrSealed)
	}
	if err != nil {
		return false, err
	}
	if _, err := assemble.CheckFiles(s.Dir, backup.Config); err != nil {
		return false, err
	}
	return backup.Unseals, nil
}

// restart is called only through the socket, so there is a node.
func (s *service) restart(context.Context, none) (none, error) {
	s.node.Restart()
	return none{}, nil
}
