// Package store keeps clients, resource servers, users, grants and revocations:
// in a bbolt file, or for several nodes in NATS JetStream.
//
// Every record is encrypted and authenticated under a key from the keystore, so
// neither place gives a secret away, and damage cannot pass for data.
package store

import (
	"crypto/aes"
	"crypto/cipher"
	"errors"
	"fmt"
	"sync"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/clockwatch"
)

// The errors that callers tell apart, beside core.ErrNotFound.
var (
	ErrLocked = errors.New("another process has it open")
	ErrExists = errors.New("already exists")
)

// A Store is safe for concurrent use, once UseKey and Join have returned.
type Store struct {
	file *file
	// records is the file, or after Join the cluster. What is about one node stays in its file.
	records backend
	cluster *cluster
	// keyMaking is held for every change of keys.
	keyMaking sync.Mutex
	keyed     bool
	aead      cipher.AEAD
	revoked   revocations
	sequence  sequence
	// watch is nil without KeepTime.
	watch *clockwatch.Watch
	// decoded has a decodedResource for each that has been asked for.
	decoded sync.Map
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
		err := s.file.update(func(tx transaction) error { return tx.put(metaBucket, keyCheckKey, s.seal(nil, []byte(keyCheckKey))) })
		if err != nil {
			return err
		}
		s.keyed = true
	}
	return s.file.read(func(tx fileTx) error {
		if _, err := s.aead.Open(nil, nil, tx.get(metaBucket, keyCheckKey), []byte(keyCheckKey)); err != nil {
			return fmt.Errorf("%s belongs with another keystore; restore both from one backup, or delete it if this directory is new and is to join a cluster", s.file.path)
		}
		return s.loadRevocations(tx)
	})
}

func (s *Store) seal(plain, place []byte) []byte {
	return s.aead.Seal(nil, nil, plain, place) //nolint:gosec // this AEAD draws its own nonce
}

// Close releases the lock.
func (s *Store) Close() error {
	s.leaveCluster()
	return s.file.db.Close()
}

func (s *Store) view(read func(transaction) error) error    { return s.records.view(read) }
func (s *Store) update(write func(transaction) error) error { return s.records.update(write) }
func (s *Store) swap(write func(transaction) error) error   { return s.records.swap(write) }
