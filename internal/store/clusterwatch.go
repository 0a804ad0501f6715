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
	// lookEvery bounds the delay of a change whose announcement is lost, and of the return after a failure.
	lookEvery = 200 * time.Millisecond
	// moveOnAfter outlasts an election. By then the node's server may be the one that is cut off.
	moveOnAfter = 12 * time.Second
)

// watch is how far the node has followed the watched keys.
type watch struct {
	mu sync.Mutex
	// heard is the last revision. The last look began at looked, and ended in err.
	heard  uint64
	looked time.Time
	err    error
}

// rewind has the next look read again all that follows a revision.
func (w *watch) rewind(revision uint64) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.heard = min(w.heard, revision)
}

func (w *watch) position() uint64 {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.heard
}

// CatchUp hears of all that has been written before the call. Callers at the same time share one question.
func (s *Store) CatchUp() error {
	if s.cluster == nil {
		return nil
	}
	err := s.cluster.lacksLease()
	if err == nil {
		err = s.look()
	}
	return s.cluster.unavailable(err)
}

// look reads on until the leader has no more.
func (s *Store) look() error {
	called := time.Now()
	w := &s.cluster.watch
	w.mu.Lock()
	defer w.mu.Unlock()
	if !w.looked.After(called) {
		w.looked = time.Now()
		w.heard, w.err = s.cluster.state.Scan(followedKeys+">", w.heard, s.hear)
	}
	return w.err
}

// lookUpTo reads on to a revision that is known to exist.
func (s *Store) lookUpTo(revision uint64) (err error) {
	w := &s.cluster.watch
	w.mu.Lock()
	defer w.mu.Unlock()
	w.heard, err = s.cluster.state.ScanTo(followedKeys+">", w.heard, revision, s.hear)
	if err == nil && w.heard < revision {
		return errors.New("a NATS server has answered that is no longer the leader")
	}
	return err
}

// poll finds a change whose announcement has been lost. Whatever it misses, the next heartbeat reads.
func (s *Store) poll() {
	c := s.cluster
	if changed, _ := c.state.HasAfter(watchedKeys+">", c.watch.position()); changed {
		_ = s.look()
	}
}

// hear takes no deletion: what has been revoked stays so.
func (s *Store) hear(entry natskv.Entry) error {
	if entry.Key == pulseKey {
		return nil
	}
	e, err := openEnvelope(entry)
	if err != nil || e.Sealed == nil {
		return err
	}
	name := nameOfKey(entry.Key)
	switch {
	case strings.HasPrefix(entry.Key, recordKeys(keystores.bucket)):
		keys, err := keystores.open(s, name, e.Sealed)
		if err != nil {
			return err
		}
		return s.cluster.OnKeys(*keys)
	case strings.HasPrefix(entry.Key, recordKeys(revokedTokens.bucket)):
		record, err := revokedTokens.open(s, name, e.Sealed)
		if err != nil {
			return err
		}
		s.revoked.change([]core.Revocation{record.revocation(name)}, nil)
	default:
		if _, err := revokedFamilies.open(s, name, e.Sealed); err != nil {
			return err
		}
		s.revoked.addFamilies(name)
	}
	if s.cluster.contact.Load() != nil {
		s.cluster.OnRevoked(name)
	}
	return nil
}

// follow keeps the contact and the mirrors fresh until ctx ends.
func (s *Store) follow(ctx context.Context, announced <-chan struct{}) {
	c, ticker := s.cluster, time.NewTicker(lookEvery)
	defer ticker.Stop()
	for wasWell, movedOn, swept := true, time.Now(), time.Now(); ; {
		isAnnounced := false
		select {
		case <-ctx.Done():
			return
		case <-announced:
			isAnnounced = true
		case <-ticker.C:
		}
		switch {
		case c.isHeartbeatDue():
			if s.renewLease() == nil {
				c.probeStorage()
			}
		case isAnnounced:
			_ = s.look() // the next heartbeat looks again
		default:
			s.poll()
		}
		problem := c.lacksLease()
		switch {
		case ctx.Err() != nil:
		case problem == nil && !wasWell:
			c.Logger.Info("the cluster's shared state can be reached again")
		case problem != nil && wasWell:
			c.Logger.Warn("the cluster's shared state cannot be reached", "cause", problem)
		}
		if wasWell = problem == nil; wasWell {
			movedOn = time.Now()
		} else if time.Since(movedOn) > moveOnAfter {
			movedOn = time.Now()
			c.conn.TryAnother()
		}
		if wasWell && time.Since(swept) > time.Minute {
			swept = time.Now()
			s.revoked.sweep(c.Now().Add(-keepExpired))
		}
	}
}
