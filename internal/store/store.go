// Package store keeps clients, resource servers, users, grants and revocations:
// in a bbolt file, or for several nodes in NATS JetStream.
//
// Every record is encrypted and authenticated under a key from the keystore, so
// neither place reveals a secret, and a corrupt record is never taken for a valid one.
//
// The code has three layers. The methods of [Store] make the decisions, in a file for each kind of record.
// A table encodes and encrypts the records of one kind. A backend stores them: see file*.go and cluster*.go.
package store

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/sha256"
	"errors"
	"fmt"
	"math"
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
	// backend is the file, or after Join the cluster.
	backend
	// file always keeps the records about this one node: its clock and its membership.
	file *file
	// keysMu is held for every change of keys.
	keysMu   sync.Mutex
	keyed    bool
	revoked  revocations
	sequence sequence
	// watch is nil without WatchClock.
	watch    *clockwatch.Watch
	indexing handleIndexing

	clientCache   *cache[clientRecord, core.Client]
	resourceCache *cache[resourceRecord, core.Resource]
}

func storeOf(f *file) *Store {
	return &Store{
		backend:       f,
		file:          f,
		clientCache:   newCache(clients, (*clientRecord).client, cloneClient, maxCachedClientBytes),
		resourceCache: newCache(resources, (*resourceRecord).resource, cloneResource, math.MaxInt),
	}
}

// HasKey reports whether a key has ever been used with the store.
func (s *Store) HasKey() bool { return s.keyed }

// UseKey makes records readable. The key must be for A256GCM, and the first one stays the store's key forever.
func (s *Store) UseKey(key *core.Key) error {
	if key.Algorithm() != core.A256GCM {
		return fmt.Errorf("%v cannot encrypt a store", key)
	}
	block, err := aes.NewCipher(key.Secret())
	if err != nil {
		return err
	}
	aead, err := cipher.NewGCMWithRandomNonce(block)
	if err != nil {
		return err
	}
	s.file.key = aead
	if !s.keyed {
		if err := s.file.update(func(tx transaction) error { return putKeyCheck(tx, aead) }); err != nil {
			return err
		}
		s.keyed = true
	}
	return s.file.read(func(tx fileTx) error {
		if _, err := aead.Open(nil, nil, tx.get(metaBucket, keyCheckKey), []byte(keyCheckKey)); err != nil {
			return fmt.Errorf("%s belongs with another keystore; restore both from one backup, "+
				"or delete it if this directory is new and is to join a cluster", s.file.path)
		}
		return s.loadRevocations(tx)
	})
}

// putKeyCheck stores an empty encrypted message, by which UseKey recognizes the right key.
func putKeyCheck(tx transaction, aead cipher.AEAD) error {
	return tx.put(metaBucket, keyCheckKey, encrypt(aead, nil, []byte(keyCheckKey)))
}

func encrypt(aead cipher.AEAD, plaintext, additionalData []byte) []byte {
	return aead.Seal(nil, nil, plaintext, additionalData) //nolint:gosec // this AEAD draws its own nonce
}

// Close disconnects from the cluster, if there is one, and releases the file's lock.
func (s *Store) Close() error {
	s.disconnect()
	return s.file.db.Close()
}

// ClusterProblem says why the shared state cannot be read now. It is nil for a single node.
func (s *Store) ClusterProblem() error { return s.checkLease() }

// ClusterWriteProblem says why requests that need a write are refused, even if the shared state can be read.
// It is nil for a single node.
func (s *Store) ClusterWriteProblem() *core.Error { return s.checkWrites() }

// CheckFresh returns an error once the node's copy of revocations and keys is too old to use.
func (s *Store) CheckFresh() error { return s.checkFresh() }

// CatchUp reads all revocations and keys that any node has written before the call.
// Concurrent callers share one request.
func (s *Store) CatchUp() error { return s.catchUp() }

// SpendProof implements verifier.SharedProofs, after Join.
func (s *Store) SpendProof(id [sha256.Size]byte) error { return s.consumeProof(id) }
