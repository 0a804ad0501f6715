package store

import (
	"context"
	"errors"
	"strings"
	"sync"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/natskv"
)

const (
	// pollEvery bounds the delay of a change whose announcement is lost, and of the recovery after a failure.
	pollEvery = 200 * time.Millisecond
	// failoverAfter is how long a node without a lease waits before it tries another server.
	// An election takes less, so by then its own server may be the one that is cut off.
	failoverAfter = 12 * time.Second
)

// A watch is how far the node has read the followed keys.
type watch struct {
	mu sync.Mutex
	// revision is the last that has been read.
	revision uint64
	// began and err are the start and the result of the last readChanges.
	began time.Time
	err   error
}

// rewind makes the node read again all that follows a revision.
func (w *watch) rewind(revision uint64) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.revision = min(w.revision, revision)
}

func (w *watch) position() uint64 {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.revision
}

func (c *cluster) catchUp() error {
	if err := c.checkLease(); err != nil {
		return c.unavailable(err)
	}
	return c.unavailable(c.readChanges())
}

// readChanges reads until the leader has no more. If another read has begun
// while the caller waited for the lock, the caller shares its result.
func (c *cluster) readChanges() error {
	called := time.Now()
	w := &c.watch
	w.mu.Lock()
	defer w.mu.Unlock()
	if !w.began.After(called) {
		w.began = time.Now()
		w.revision, w.err = c.state.Scan(followedKeys+">", w.revision, c.applyChange)
	}
	return w.err
}

// readChangesUpTo reads up to a revision that is known to exist.
func (c *cluster) readChangesUpTo(revision uint64) (err error) {
	w := &c.watch
	w.mu.Lock()
	defer w.mu.Unlock()
	w.revision, err = c.state.ScanTo(followedKeys+">", w.revision, revision, c.applyChange)
	if err != nil {
		return err
	}
	if w.revision < revision {
		return errors.New("a NATS server has answered that is no longer the leader")
	}
	return nil
}

// poll finds a change whose announcement has been lost. Whatever it misses, the next heartbeat reads.
func (c *cluster) poll() {
	if changed, _ := c.state.HasAfter(watchedKeys+">", c.watch.position()); changed {
		_ = c.readChanges()
	}
}

// applyChange passes a new keystore or revocation on. It ignores deletions: what has been revoked stays revoked.
func (c *cluster) applyChange(entry natskv.Entry) error {
	if entry.Key == legacyHeartbeatKey {
		return nil
	}
	e, err := openEnvelope(entry)
	if err != nil {
		return err
	}
	if e.Ciphertext == nil {
		return nil
	}
	name := nameOfKey(entry.Key)
	switch {
	case strings.HasPrefix(entry.Key, recordKeys(keystores.bucket)):
		keys, err := keystores.decrypt(c, name, e.Ciphertext)
		if err != nil {
			return err
		}
		return c.OnKeys(*keys)
	case strings.HasPrefix(entry.Key, recordKeys(revokedTokens.bucket)):
		record, err := revokedTokens.decrypt(c, name, e.Ciphertext)
		if err != nil {
			return err
		}
		c.revoked.change([]core.Revocation{record.revocation(name)}, nil)
	default:
		if _, err := revokedFamilies.decrypt(c, name, e.Ciphertext); err != nil {
			return err
		}
		c.revoked.addFamilies(name)
	}
	if c.contact.Load() != nil { // before the first contact, the node reads old revocations
		c.OnRevoked(name)
	}
	return nil
}

// follow renews the lease and keeps the mirror current until ctx ends.
func (c *cluster) follow(ctx context.Context, announced <-chan struct{}) {
	ticker := time.NewTicker(pollEvery)
	defer ticker.Stop()
	hadLease := true
	lastLeaseOrFailover := time.Now()
	lastDeletion := time.Now()
	for {
		select {
		case <-ctx.Done():
			return
		case <-announced:
			c.refresh(true)
		case <-ticker.C:
			c.refresh(false)
		}
		problem := c.checkLease()
		hasLease := problem == nil
		if hasLease != hadLease && ctx.Err() == nil {
			c.logLeaseChange(problem)
		}
		hadLease = hasLease
		if hasLease {
			lastLeaseOrFailover = time.Now()
		} else if time.Since(lastLeaseOrFailover) > failoverAfter {
			lastLeaseOrFailover = time.Now()
			c.conn.TryAnother()
		}
		if hasLease && time.Since(lastDeletion) > time.Minute {
			lastDeletion = time.Now()
			c.revoked.deleteExpired(c.Now().Add(-keepExpired))
		}
	}
}

// refresh reads new changes, as part of a heartbeat if one is due.
func (c *cluster) refresh(isAnnounced bool) {
	switch {
	case c.isHeartbeatDue():
		if err := c.renewLease(); err != nil {
			return // checkLease reports it
		}
		c.probeStorage()
	case isAnnounced:
		_ = c.readChanges() // the next heartbeat reads again
	default:
		c.poll()
	}
}

func (c *cluster) logLeaseChange(problem error) {
	if problem != nil {
		c.Logger.Warn("the cluster's shared state cannot be reached", "cause", problem)
		return
	}
	c.Logger.Info("the cluster's shared state can be reached again")
}
