//go:build unix

package statedir

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"syscall"

	"github.com/edgeauth/edgeauth/internal/store"

	"github.com/edgeauth/edgeauth/internal/fileio"
)

// checkOwner keeps root from leaving files in a service's directory that the service cannot read.
func checkOwner(dir string, info os.FileInfo) error {
	owner := func(info os.FileInfo) uint32 { return info.Sys().(*syscall.Stat_t).Uid }
	if os.Geteuid() != 0 || owner(info) == 0 {
		return nil
	}
	// If the directory has no keys of another user's, root has set it up, or is about to.
	keys, err := os.Stat(filepath.Join(dir, KeystoreFile))
	hasOthersKeys := err == nil && owner(keys) != 0
	if !hasOthersKeys {
		return nil
	}
	const format = "%s belongs to another user; run this as that user: sudo -u '#%d' edgeauth --dir %[1]s"
	return fmt.Errorf(format, dir, owner(info))
}

// lockFile keeps other processes from a file until it is unlocked. It does not wait, but returns store.ErrLocked.
func lockFile(path string) (unlock func(), _ error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, fileio.Explain(err)
	}
	if err := lockOpenFile(file); err != nil {
		return nil, errors.Join(fmt.Errorf("locking %s: %w", path, fileio.Explain(err)), file.Close())
	}
	return func() { _ = file.Close() }, nil
}

func lockOpenFile(file *os.File) error {
	err := syscall.Flock(int(file.Fd()), syscall.LOCK_EX|syscall.LOCK_NB)
	if errors.Is(err, syscall.EWOULDBLOCK) {
		return store.ErrLocked
	}
	if err != nil {
		return err
	}
	locked, err := file.Stat()
	if err != nil {
		return err
	}
	if !isStillAt(file.Name(), locked) { // its last holder has removed or replaced it
		return store.ErrLocked
	}
	return nil
}
