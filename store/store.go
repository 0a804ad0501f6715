// Package store keeps clients, resource servers, users, grants and revocations in a bbolt file.
//
// Every record is encrypted and authenticated under a key from the keystore, so
// the file alone gives no secret away, and damage cannot pass for data. A change
// is synced before its call returns.
package store

import (
	"crypto/aes"
	"crypto/cipher"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime/debug"
	"strconv"
	"sync"
	"syscall"
	"time"

	"go.etcd.io/bbolt"
	bbolterrors "go.etcd.io/bbolt/errors"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/atomicfile"
	"github.com/edgeauth/edgeauth/internal/clockwatch"
	"github.com/edgeauth/edgeauth/internal/secret"
)

const formatVersion = 1

var (
	metaBucket  = []byte("meta")
	versionKey  = []byte("version")
	keyCheckKey = []byte("key_check")
)

// The errors that callers tell apart, beside core.ErrNotFound.
var (
	ErrLocked = errors.New("another process has it open")
	ErrExists = errors.New("already exists")
)

// A Store is safe for concurrent use, once UseKey has returned.
type Store struct {
	path     string
	db       *bbolt.DB
	keyed    bool
	aead     cipher.AEAD
	revoked  revocations
	sequence sequence
	// watch is nil without KeepTime.
	watch *clockwatch.Watch
	// decoded has a decodedResource for each that has been asked for.
	decoded sync.Map
}

// Create makes an empty store, unless one is there. bbolt is not crash-safe
// while it creates a file, so the file gets its name only when it is whole.
func Create(path string) error {
	draft := path + "." + secret.Text(6) + ".new"
	defer func() { _ = os.Remove(draft) }()
	db, err := bbolt.Open(draft, 0o600, nil)
	if err != nil {
		return fmt.Errorf("creating %s: %w", path, err)
	}
	err = db.Update(func(tx *bbolt.Tx) error {
		meta, err := tx.CreateBucket(metaBucket)
		if err != nil {
			return err
		}
		return meta.Put(versionKey, []byte(strconv.Itoa(formatVersion)))
	})
	if err = errors.Join(err, db.Close()); err != nil {
		return fmt.Errorf("creating %s: %w", path, err)
	}
	// A link cannot replace the store of a process that was quicker. Renaming
	// is for the file systems that have no links.
	if err := os.Link(draft, path); err != nil && !errors.Is(err, os.ErrExist) {
		if err := os.Rename(draft, path); err != nil {
			return err
		}
	}
	return atomicfile.SyncDir(filepath.Dir(path))
}

// Open locks a store for this process. It does not wait for another, but
// returns ErrLocked. If there is no store, the error is os.ErrNotExist.
func Open(path string) (*Store, error) {
	s := &Store{path: path}
	info, err := os.Stat(path)
	if err != nil {
		return nil, err
	}
	if info.Size() == 0 { // bbolt would take it for a new one
		return nil, s.damaged(errors.New("it is empty"))
	}
	err = s.guard(func() (err error) {
		s.db, err = bbolt.Open(path, 0o600, &bbolt.Options{Timeout: time.Nanosecond})
		if errors.Is(err, syscall.EROFS) { // as after a fault of the flash; tokens can still be verified
			s.db, err = bbolt.Open(path, 0o600, &bbolt.Options{Timeout: time.Nanosecond, ReadOnly: true})
		}
		return err
	})
	var pathError *os.PathError
	switch {
	case errors.Is(err, bbolterrors.ErrTimeout):
		return nil, fmt.Errorf("%s: %w", path, ErrLocked)
	case errors.As(err, &pathError), errors.Is(err, errDamaged):
		return nil, err
	case err != nil:
		return nil, s.damaged(err)
	}
	if err := s.view(func(tx *bbolt.Tx) error { return s.readMeta(tx, info.Size()) }); err != nil {
		return nil, errors.Join(err, s.db.Close())
	}
	return s, nil
}

func (s *Store) readMeta(tx *bbolt.Tx, fileSize int64) error {
	if tx.Size() > fileSize {
		return s.damaged(errors.New("it has been cut short"))
	}
	meta := tx.Bucket(metaBucket)
	if meta == nil {
		return s.damaged(errors.New("it has no format version"))
	}
	version, err := strconv.Atoi(string(meta.Get(versionKey)))
	if err != nil {
		return s.damaged(errors.New("it has no format version"))
	}
	if version > formatVersion {
		return fmt.Errorf("%s has format version %d, and this program reads up to %d; upgrade edgeauth", s.path, version, formatVersion)
	}
	s.keyed = meta.Get(keyCheckKey) != nil
	return nil
}

// Keyed reports whether a key has ever been used with the store.
func (s *Store) Keyed() bool { return s.keyed }

// UseKey makes records readable. The first key, an A256GCM one, is the store's for good.
func (s *Store) UseKey(key *core.Key) error {
	if key.Algorithm() != core.A256GCM {
		return fmt.Errorf("%v cannot encrypt a store", key)
	}
	block, err := aes.NewCipher(key.Secret())
	if err != nil {
		return err
	}
	if s.aead, err = cipher.NewGCMWithRandomNonce(block); err != nil {
		return err
	}
	if !s.keyed {
		err := s.update(func(tx *bbolt.Tx) error {
			return tx.Bucket(metaBucket).Put(keyCheckKey, s.seal(nil, keyCheckKey))
		})
		if err != nil {
			return err
		}
		s.keyed = true
	}
	return s.view(func(tx *bbolt.Tx) error {
		if _, err := s.aead.Open(nil, nil, tx.Bucket(metaBucket).Get(keyCheckKey), keyCheckKey); err != nil {
			return fmt.Errorf("%s belongs with another keystore; restore both from one backup", s.path)
		}
		return s.loadRevocations(tx)
	})
}

func (s *Store) seal(plain, place []byte) []byte {
	return s.aead.Seal(nil, nil, plain, place) //nolint:gosec // this AEAD draws its own nonce
}

// Close releases the lock.
func (s *Store) Close() error { return s.db.Close() }

var errDamaged = errors.New("is damaged")

func (s *Store) damaged(cause error) error {
	return fmt.Errorf("%s %w (%w); restore it from a backup", s.path, errDamaged, cause)
}

// guard turns into an error what bbolt does with a damaged file: it panics, or
// reads beyond its mapping.
func (s *Store) guard(work func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = s.damaged(fmt.Errorf("%v", cause))
		}
	}()
	return work()
}

func (s *Store) view(read func(*bbolt.Tx) error) error {
	return s.guard(func() error { return s.db.View(read) })
}

func (s *Store) update(write func(*bbolt.Tx) error) error {
	var refusal error
	err := s.guard(func() error { return s.db.Update(func(tx *bbolt.Tx) error { refusal = write(tx); return refusal }) })
	if err != nil && refusal == nil && !errors.Is(err, errDamaged) {
		return fmt.Errorf("%s cannot be written; is the disk full or read-only? %w", s.path, err)
	}
	return err
}
