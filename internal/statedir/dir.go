// Package statedir keeps a node's state directory: its files, its lock, its socket and its backups.
//
// A [Dir] only names a directory. [Dir.Lock] sets up what is missing, and returns its open [State].
package statedir

import (
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/edgeauth/edgeauth/internal/config"
	"github.com/edgeauth/edgeauth/internal/fileio"
	"github.com/edgeauth/edgeauth/internal/keyfile"
	"github.com/edgeauth/edgeauth/internal/secret"
)

// The files of a state directory.
const (
	ConfigFile   = "edgeauth.toml"
	KeystoreFile = "keystore.json"
	StoreFile    = "state.db"
	CAFile       = "ca.pem"
	dtlsKeyFile  = "dtls-key.pem"
	socketFile   = "admin.sock"
	// StagedFile is a backup that is being restored.
	StagedFile = "restore.zip"
	// These keep the directory as it was before the last restore, and before the move into a cluster.
	beforeRestoreFile = "before-restore.zip"
	beforeMoveFile    = "before-move.zip"
)

// A Dir names a state directory, which need not exist. Its methods take no lock.
type Dir struct {
	// Options are those with which this process uses the directory.
	config.Options
	path string
}

// New touches no file.
func New(path string, options []config.Option) *Dir {
	return &Dir{Options: config.NewOptions(options), path: path}
}

// String returns the directory's path.
func (d *Dir) String() string { return d.path }

// Path returns that of a file in the directory.
func (d *Dir) Path(name string) string { return filepath.Join(d.path, name) }

// Resolve returns the path of a file that a setting names. A relative one starts in the directory.
func (d *Dir) Resolve(path string) string {
	if filepath.IsAbs(path) {
		return path
	}
	return d.Path(path)
}

// Has reports whether a file exists. One that cannot be examined counts as existing.
func (d *Dir) Has(name string) bool {
	_, err := os.Lstat(d.Path(name))
	return !errors.Is(err, os.ErrNotExist)
}

// ReadConfig reads the configuration, with the overrides of the options.
func (d *Dir) ReadConfig() (*config.Config, error) {
	settings, err := config.Read(d.Path(ConfigFile))
	if err != nil {
		return nil, err
	}
	return settings, d.Override(settings)
}

// SettingError names the file and the setting that have led to err. It passes nil through.
func (d *Dir) SettingError(setting string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s: %s: %w", d.Path(ConfigFile), setting, err)
}

// ReadCAs reads the certificate files of a setting. It returns nil if there are none.
func (d *Dir) ReadCAs(setting string, paths ...string) (*x509.CertPool, error) {
	if len(paths) == 0 {
		return nil, nil
	}
	resolved := make([]string, len(paths))
	for i, path := range paths {
		resolved[i] = d.Resolve(path)
	}
	pool, err := keyfile.ReadPool(resolved...)
	return pool, d.SettingError(setting, err)
}

// TolerateUnwritable logs that the disk is full or read-only, and returns any other error. It is
// for a write without which the node can still serve.
func (d *Dir) TolerateUnwritable(err error, consequence string) error {
	if !fileio.IsUnwritable(err) {
		return fileio.Explain(err)
	}
	d.Logger.Warn(consequence+"; is the disk full or read-only?", "error", err)
	return nil
}

// MakePrivate creates the directory with mode 0700. An existing one gets that mode unless it holds other files.
func (d *Dir) MakePrivate() error {
	if err := os.MkdirAll(d.path, 0o700); err != nil {
		return fileio.Explain(err)
	}
	info, err := os.Stat(d.path)
	if err != nil {
		return fileio.Explain(err)
	}
	if err := checkOwner(d.path, info); err != nil {
		return err
	}
	if info.Mode().Perm()&0o077 == 0 {
		return nil
	}
	entries, err := os.ReadDir(d.path)
	if err != nil {
		return fileio.Explain(err)
	}
	if slices.ContainsFunc(entries, isForeign) {
		d.Logger.Warn("the state directory is open to other users; run chmod 700 on it", "dir", d.path)
		return nil
	}
	err = os.Chmod(d.path, 0o700) //nolint:gosec // a directory needs its x bit
	return d.TolerateUnwritable(err, "the state directory stays open to other users")
}

// isForeign reports whether a file is neither one of a state directory nor a draft of one.
func isForeign(entry os.DirEntry) bool {
	ours := []string{
		ConfigFile, KeystoreFile, StoreFile, CAFile, dtlsKeyFile, socketFile,
		StagedFile, beforeRestoreFile, beforeMoveFile,
	}
	return !slices.ContainsFunc(ours, func(name string) bool { return strings.HasPrefix(entry.Name(), name) })
}

// readStart returns at most limit bytes of a file of the directory.
func (d *Dir) readStart(name string, limit int64) ([]byte, error) {
	file, err := os.Open(d.Path(name))
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()
	return io.ReadAll(io.LimitReader(file, limit))
}

// draftName returns an unused name for a file that is on its way to become name.
func draftName(name string) string { return name + "." + secret.Text(6) + ".new" }
