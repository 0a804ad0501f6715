package store

import (
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/edgeauth/edgeauth/internal/natskv"
	"github.com/edgeauth/edgeauth/internal/secret"
)

// writesPerPart keeps each part of a large update quick.
const writesPerPart = 500

func (c *cluster) swap(write func(transaction) error) error {
	return c.retry(func(tx *clusterTx) error {
		if err := write(tx); err != nil || tx.err != nil || len(tx.changed) == 0 {
			return cmp.Or(tx.err, err)
		}
		_, err := c.commit(c.state, tx.writes("")...)
		return err
	})
}

func (c *cluster) update(write func(transaction) error) error {
	c.turn.Lock()
	defer c.turn.Unlock()
	return c.retry(func(tx *clusterTx) error {
		turn, err := c.get(turnKey)
		if err == nil {
			err = write(tx)
		}
		if err = cmp.Or(tx.err, err); err != nil {
			return err
		}
		if writes := tx.writes(""); len(writes) < natskv.MostWrites {
			_, err := c.commitInTurn(turn.Revision, writes)
			return err
		}
		return tx.commitInParts(turn.Revision)
	})
}

// retry begins again after a conflict, and never after a write that may have been made.
func (c *cluster) retry(attempt func(*clusterTx) error) error {
	const leastAttempts = 3
	for count, began := 1, time.Now(); ; count++ {
		err := attempt(c.begin())
		if !errors.Is(err, natskv.ErrConflict) {
			return err
		}
		if count >= leastAttempts && time.Since(began) > natskv.Patience {
			return c.errUnavailable(err)
		}
		time.Sleep(rand.N(time.Duration(count) * time.Millisecond)) //nolint:gosec // it only parts two writers
	}
}

// writes makes each record's depend on the revision that was read.
func (tx *clusterTx) writes(partOf string) (all []natskv.Write) {
	for _, at := range tx.changed {
		found := tx.slots[at]
		writes := tx.writesOf(at.bucket, found.is, found.lasts, partOf)
		writes[0].If, writes[0].Revision = writes[0].Key, found.revision
		if found.was.isSet() && (len(writes) == 1 || found.is.owner != found.was.owner) {
			writes = append(writes, uncount(keysOfOwner(at.bucket, found.was.owner)+nameInKey(at.name)))
		}
		if removed := removedKeys + at.bucket + "." + nameInKey(at.name); found.is.sealed == nil {
			writes = append(writes, natskv.Write{Key: removed, Value: present, Life: writes[0].Life})
		} else if found.wasRemoved {
			writes = append(writes, uncount(removed))
		}
		all = append(all, writes...)
	}
	return all
}

// commitInTurn returns the turn's next revision.
func (c *cluster) commitInTurn(turn uint64, writes []natskv.Write) (uint64, error) {
	return c.commit(c.state, append(slices.Clip(writes), natskv.Write{Key: turnKey, Value: present, If: turnKey, Revision: turn})...)
}

// commitInParts is for more new records than one batch holds. They stay hidden until the last write.
func (tx *clusterTx) commitInParts(turn uint64) (err error) {
	for _, at := range tx.changed {
		if tx.slots[at].was.sealed != nil || slices.Contains(watchedBuckets, at.bucket) {
			return fmt.Errorf("a cluster changes %d records at most in one step", natskv.MostWrites-1)
		}
	}
	id := secret.Text(9)
	for part := range slices.Chunk(append(tx.writes(id), natskv.Write{Key: wholeKeys + nameInKey(id), Value: present}), writesPerPart) {
		if turn, err = tx.commitInTurn(turn, part); err != nil {
			return err
		}
	}
	return nil
}
