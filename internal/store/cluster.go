package store

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/natskv"
)

// ClusterConfig says where the shared state lies, and whom its changes are told to.
type ClusterConfig struct {
	NATS     natskv.Config
	Bucket   string
	Replicas int
	// ProofLife is how long a spent proof must be remembered.
	ProofLife time.Duration
	// LocalReplay says that SpendProof is not used, so the node need not watch the bucket of proofs.
	LocalReplay bool
	// StaleAfter is how long the node goes on trusting what it has heard of revocations and keys.
	StaleAfter time.Duration
	// MaxSkew is how far Now may be from the servers' clock, by which records expire.
	MaxSkew time.Duration

	// Move lets the file's records found the cluster's state. Keys, a keystore in clear, go with them.
	Move bool
	Keys []byte
	// OnKeys gets the cluster's keystore whenever that has changed.
	OnKeys func(keystore []byte) error
	// OnRevoked is told of the token IDs and families that any node revokes from now on. It must not wait.
	OnRevoked func(family string)

	Logger *slog.Logger
	Now    func() time.Time
}

// A cluster is the backend of several nodes. Only revocations and keys are
// mirrored; all else is asked of the bucket's leader each time.
type cluster struct {
	ClusterConfig
	conn *natskv.Conn
	// proofs has a bucket of its own, where all entries are alike in age, and so expire cheaply.
	state, proofs *natskv.Bucket
	// id tells this state from one that is later founded in the same bucket.
	id string

	// turn lines up this node's updates, which would else lose their compare-and-swap one after the other.
	turn sync.Mutex
	// whole has the IDs of the large updates that are known to have been finished.
	whole  sync.Map
	counts largeCounts
	// keyChanges is the count that the present change of keys goes by.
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

// unavailable passes nil and conflicts through.
func (c *cluster) unavailable(cause error) error {
	if cause == nil || errors.Is(cause, natskv.ErrConflict) {
		return cause
	}
	return c.errUnavailable(cause)
}

func (c *cluster) errUnavailable(cause error) error {
	refusal := core.Refuse(core.TemporarilyUnavailable, "the cluster's shared state cannot be reached").CausedBy(cause)
	if c.lacksContact(c.StaleAfter) != nil {
		return refusal.Because(core.CutOff)
	}
	return refusal
}

// ClusterProblem says why shared state cannot be had now. It is nil for a single node.
func (s *Store) ClusterProblem() error {
	if s.cluster == nil {
		return nil
	}
	return s.cluster.lacksLease()
}

// CheckView refuses once the node's view of revocations and keys is too old to go by.
func (s *Store) CheckView() error {
	if s.cluster == nil {
		return nil
	}
	if cause := s.cluster.lacksContact(s.cluster.StaleAfter); cause != nil {
		return core.Refuse(core.TemporarilyUnavailable, "the server is cut off from its cluster, and may have missed revocations").Because(core.CutOff).CausedBy(cause)
	}
	return nil
}

func (c *cluster) get(key string) (entry natskv.Entry, err error) {
	if err = c.lacksLease(); err == nil {
		entry, err = c.state.Get(key)
	}
	return entry, c.unavailable(err)
}

func (c *cluster) commit(bucket *natskv.Bucket, writes ...natskv.Write) (uint64, error) {
	if err := c.lacksLease(); err != nil {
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

func (s *Store) leaveCluster() {
	if c := s.cluster; c != nil {
		c.stop()
		c.conn.Close()
		c.running.Wait()
	}
}
