package store

import (
	"context"
	"crypto/cipher"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/natskv"
)

// ClusterConfig says where the shared state is, and which functions are called when it changes.
type ClusterConfig struct {
	NATS     natskv.Config
	Bucket   string
	Replicas int
	// ProofLife is how long a consumed proof must be remembered.
	ProofLife time.Duration
	// LocalReplay says that SpendProof is not used, so the node need not watch the bucket of proofs.
	LocalReplay bool
	// StaleAfter is how long the node trusts its copy of revocations and keys without contact to the cluster.
	StaleAfter time.Duration
	// MaxSkew is how far Now may be from the servers' clock, by which records expire.
	MaxSkew time.Duration

	// Move allows the file's records to become the cluster's first state.
	Move bool
	// Keys is the unencrypted keystore with which a new state starts.
	Keys []byte
	// OnKeys gets the cluster's keystore whenever that has changed.
	OnKeys func(keystore []byte) error
	// OnRevoked gets the token IDs and families that any node revokes from now on. It must not block.
	OnRevoked func(family string)

	Logger *slog.Logger
	Now    func() time.Time
}

// A cluster is the backend of several nodes. Only revocations and keys are
// mirrored in memory. Every other record is read from the bucket's leader each time.
type cluster struct {
	ClusterConfig
	// file is the node's own. It has the key and the membership.
	file    *file
	revoked *revocations

	conn *natskv.Conn
	// proofs has a bucket of its own, where all entries have the same lifetime and so expire cheaply.
	state, proofs *natskv.Bucket
	// id distinguishes this state from one that is later created in the same bucket.
	id string

	// updating serializes this node's updates, which would otherwise make each other's compare-and-swap fail.
	updating sync.Mutex
	// completed has the IDs of the large updates that are known to be complete.
	completed sync.Map
	counts    largeCounts
	// keyChanges is the value of keyChangesCounter that the running change of keys expects.
	keyChanges uint64

	contact atomic.Pointer[contact]
	// failure is why the last heartbeat has failed.
	failure   atomic.Pointer[error]
	heartbeat heartbeat
	watch     watch

	// These are nil while all is well.
	full          atomic.Pointer[fullBucket]
	proofsProblem atomic.Pointer[proofsProblem]

	stop    context.CancelFunc
	running sync.WaitGroup
}

func (c *cluster) stateShape() natskv.Shape {
	return natskv.Shape{Replicas: c.Replicas, Announced: watchedKeys + ">"}
}

func (c *cluster) proofsShape() natskv.Shape {
	return natskv.Shape{Replicas: c.Replicas, Age: c.ProofLife}
}

// unavailable turns a failure of NATS into a refusal. It returns nil and conflicts unchanged.
func (c *cluster) unavailable(cause error) error {
	if cause == nil || errors.Is(cause, natskv.ErrConflict) {
		return cause
	}
	return c.errUnavailable(cause)
}

func (c *cluster) errUnavailable(cause error) error {
	refusal := core.Refuse(core.TemporarilyUnavailable, "the cluster's shared state cannot be reached").CausedBy(cause)
	if c.checkContact(c.StaleAfter) != nil {
		return refusal.Because(core.CutOff)
	}
	return refusal
}

// The methods from here to disconnect implement backend.

func (c *cluster) aead() cipher.AEAD { return c.file.aead() }

func (*cluster) corrupt(cause error) error {
	return fmt.Errorf("the cluster's state %w (%w)", errCorrupt, cause)
}

func (*cluster) remoteBuckets() []string { return sharedBuckets }

// storesAllMirrored is false, because a restore of NATS can lose a revocation that the mirror still has.
func (*cluster) storesAllMirrored() bool { return false }

// checkFresh refuses once the last contact is older than StaleAfter.
func (c *cluster) checkFresh() error {
	if cause := c.checkContact(c.StaleAfter); cause != nil {
		const hint = "the server is cut off from its cluster, and may have missed revocations"
		return core.Refuse(core.TemporarilyUnavailable, hint).Because(core.CutOff).CausedBy(cause)
	}
	return nil
}

func (c *cluster) disconnect() {
	c.stop()
	c.conn.Close()
	c.running.Wait()
}

// get reads a key from the leader, if the node holds a lease.
func (c *cluster) get(key string) (natskv.Entry, error) {
	if err := c.checkLease(); err != nil {
		return natskv.Entry{}, c.unavailable(err)
	}
	entry, err := c.state.Get(key)
	return entry, c.unavailable(err)
}

func (c *cluster) commit(bucket *natskv.Bucket, writes ...natskv.Write) (uint64, error) {
	if err := c.checkLease(); err != nil {
		return 0, c.errUnavailable(err)
	}
	revision, err := bucket.Commit(writes...)
	switch {
	case errors.Is(err, natskv.ErrFull):
		c.noteFull(bucket, err)
		return 0, errFull(err)
	case errors.Is(err, natskv.ErrTooLarge):
		return 0, core.Refuse(core.TemporarilyUnavailable, "a record is too large for the cluster").CausedBy(err)
	}
	return revision, c.unavailable(err)
}
