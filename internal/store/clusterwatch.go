package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/natskv"
)

// Lease is how long a pulse vouches for the leader's answers, and for the node's view of keys.
// Followers wait 4 s or more before they stand for election, so until then no other leader should have newer data.
const Lease = 3 * time.Second

const (
	pulseEvery = time.Second
	// lookEvery bounds the delay of a change whose announcement is lost, and of the return after a failure.
	lookEvery = 200 * time.Millisecond
	// moveOnAfter outlasts an election. By then the node's server may be the one that is cut off.
	moveOnAfter = 12 * time.Second
)

// A contact is the last moment at which a quorum took a write, and the node had heard of all before it.
// Its age goes by the timer, which no setting of the clock moves.
type contact struct {
	at time.Time
	// date is that moment by the servers' clock.
	date time.Time
	// link is the count of the connection, since another server may lead to another leader.
	link uint32
}

var errNoAnswer = errors.New("NATS has not answered for some seconds")

func (c *cluster) lacksLease() error {
	if last := c.contact.Load(); last != nil && last.link != c.conn.Link() {
		return *cmp.Or(c.failure.Load(), &natskv.ErrNoServer)
	}
	return c.lacksContact(Lease)
}

func (c *cluster) lacksContact(limit time.Duration) error {
	last := c.contact.Load()
	if last == nil || time.Since(last.at) > limit {
		return *cmp.Or(c.failure.Load(), &errNoAnswer)
	}
	if skew := c.Now().Sub(last.date.Add(time.Since(last.at))).Abs(); skew > c.MaxSkew {
		return fmt.Errorf("this node's clock and that of NATS differ by %v, and the limit is %v", skew.Round(time.Second), c.MaxSkew)
	}
	return nil
}

// watch is how far the node has followed the watched keys.
type watch struct {
	mu sync.Mutex
	// heard is the last revision. The last look began at looked, and ended in err.
	heard  uint64
	looked time.Time
	err    error
	// pulse is the revision of the last pulse. Only Join and then follow use it.
	pulse uint64
}

// CatchUp hears of all that has been written before the call. Callers at the same time share one question.
func (s *Store) CatchUp() error {
	if s.cluster == nil {
		return nil
	}
	err := s.cluster.lacksLease()
	if err == nil {
		err = s.look(0)
	}
	return s.cluster.unavailable(err)
}

// look fails unless it gets as far as a revision.
func (s *Store) look(least uint64) error {
	called, w := time.Now(), &s.cluster.watch
	w.mu.Lock()
	defer w.mu.Unlock()
	if !w.looked.After(called) {
		w.looked = time.Now()
		w.heard, w.err = s.cluster.state.Scan(followedKeys+">", w.heard, s.hear)
	}
	if w.err == nil && w.heard < least {
		return errors.New("a NATS server has answered that is no longer the leader")
	}
	return w.err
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
	name, isFamily := nameOfKey(entry.Key), true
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
		isFamily = len(record.Hashes) == 0
	default:
		if _, err := revokedFamilies.open(s, name, e.Sealed); err != nil {
			return err
		}
		s.revoked.addFamilies(name)
	}
	if isFamily && s.cluster.contact.Load() != nil {
		s.cluster.OnFamily(name)
	}
	return nil
}

// pulse renews the contact, or notes why it cannot.
func (s *Store) pulse() (err error) {
	c := s.cluster
	defer func() {
		if err != nil {
			c.failure.Store(&err)
		}
	}()
	if c.contact.Load() == nil {
		if err := c.checkBuckets(); err != nil {
			return err
		}
	}
	began, link := time.Now(), c.conn.Link()
	revision, err := c.state.Commit(natskv.Write{Key: pulseKey, Value: present})
	if err == nil {
		err = s.checkIdentity()
	}
	if err != nil {
		return err
	}
	if revision <= c.watch.pulse {
		c.Logger.Warn("the cluster's bucket has gone back to an earlier state; what was revoked or spent since may count as valid again")
		c.watch.mu.Lock()
		c.watch.heard = 0
		c.watch.mu.Unlock()
	}
	c.watch.pulse = revision
	stamped, err := c.state.Get(pulseKey)
	if err == nil {
		err = s.look(revision)
	}
	if err == nil {
		c.contact.Store(&contact{began, stamped.Time, link})
		c.failure.Store(nil)
	}
	return err
}

// follow keeps the contact and the mirrors fresh until ctx ends.
func (s *Store) follow(ctx context.Context, announced <-chan struct{}) {
	c, ticker := s.cluster, time.NewTicker(lookEvery)
	defer ticker.Stop()
	for wasWell, movedOn, swept := true, time.Now(), time.Now(); ; {
		select {
		case <-ctx.Done():
			return
		case <-announced:
		case <-ticker.C:
		}
		if last := c.contact.Load(); last == nil || last.link != c.conn.Link() || time.Since(last.at) > pulseEvery-lookEvery/2 {
			_ = s.pulse() // it has noted its failure
		} else {
			_ = s.look(0) // the next pulse looks again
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
