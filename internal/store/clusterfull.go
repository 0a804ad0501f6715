package store

import (
	"errors"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/natskv"
	"github.com/edgeauth/edgeauth/internal/secret"
)

// probeBytes is more than a usual record has, so a bucket that takes a probe takes those too.
const probeBytes = 1024

// A fullBucket has refused a write for lack of storage, and has taken no probe since.
type fullBucket struct {
	bucket *natskv.Bucket
	cause  error
}

func errFull(cause error) *core.Error {
	return core.Refuse(core.TemporarilyUnavailable, "the cluster's storage is full").CausedBy(cause)
}

// checkWrites reports a problem with the bucket of proofs, or full storage.
func (c *cluster) checkWrites() *core.Error {
	if problem := c.proofsProblem.Load(); problem != nil {
		return problem.refusal()
	}
	if full := c.full.Load(); full != nil {
		return errFull(full.cause)
	}
	return nil
}

func (c *cluster) noteFull(bucket *natskv.Bucket, cause error) {
	if c.full.Swap(&fullBucket{bucket, cause}) == nil {
		c.Logger.Error("the cluster's storage is full, so whatever needs a write is refused", "cause", cause)
	}
}

// probeStorage finds out whether a full bucket has room again. A heartbeat does not show that: it is smaller
// than a record, and replaces an entry. Nor can requests, since a load balancer sends none to an unhealthy node.
func (c *cluster) probeStorage() {
	full := c.full.Load()
	if full == nil {
		return
	}
	probe := natskv.Write{Key: probeKeys + secret.Text(9), Value: make([]byte, probeBytes)}
	if full.bucket == c.state { // the entries of the other bucket all have one age
		probe.Life = time.Second
	}
	_, err := full.bucket.Commit(probe)
	if errors.Is(err, natskv.ErrTooLarge) { // the stream's max_msg_size is small, and so are its entries
		probe.Value = present
		_, err = full.bucket.Commit(probe)
	}
	if err == nil && c.full.CompareAndSwap(full, nil) {
		c.Logger.Info("the cluster's storage has room again")
	}
}
