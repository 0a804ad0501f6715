package store

import (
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

// swap commits only if no record that it changes has been written since it was read.
func (c *cluster) swap(write func(transaction) error) error {
	return c.retry(func(tx *clusterTx) error {
		if err := tx.run(write); err != nil {
			return err
		}
		if len(tx.changed) == 0 {
			return nil
		}
		_, err := c.commit(c.state, tx.writes("")...)
		return err
	})
}

// update also requires that no other update has been committed since it began.
func (c *cluster) update(write func(transaction) error) error {
	c.updating.Lock()
	defer c.updating.Unlock()
	return c.retry(func(tx *clusterTx) error {
		order, err := c.get(updateOrderKey)
		if err != nil {
			return err
		}
		if err := tx.run(write); err != nil {
			return err
		}
		writes := tx.writes("")
		if len(writes) >= natskv.MaxWrites {
			return tx.commitInParts(order)
		}
		_, err = c.commitInOrder(order, writes)
		return err
	})
}

// retry repeats attempt after a conflict. It never does after another error, since that write may have been made.
func (c *cluster) retry(attempt func(*clusterTx) error) error {
	const minAttempts = 3
	began := time.Now()
	for count := 1; ; count++ {
		err := attempt(c.begin())
		if !errors.Is(err, natskv.ErrConflict) {
			return err
		}
		if count >= minAttempts && time.Since(began) > natskv.Timeout {
			return c.errUnavailable(err)
		}
		time.Sleep(rand.N(time.Duration(count) * time.Millisecond)) //nolint:gosec // this is only jitter
	}
}

// writes returns the writes for all changed records. Each depends on the revision that was read.
// partOf is the ID of a large update, or "".
func (tx *clusterTx) writes(partOf string) (all []natskv.Write) {
	for _, at := range tx.changed {
		found := tx.slots[at]
		writes := tx.writesOf(at.bucket, found.is, found.latestExpiry, partOf)
		writes[0].If = writes[0].Key
		writes[0].Revision = found.revision

		keepsOwner := found.is.isSet() && found.is.owner == found.was.owner
		if found.was.isSet() && !keepsOwner {
			writes = append(writes, deleteCountingKey(keysOfOwner(at.bucket, found.was.owner)+nameInKey(at.name)))
		}
		removed := removedKeys + at.bucket + "." + nameInKey(at.name)
		if found.is.ciphertext == nil {
			writes = append(writes, natskv.Write{Key: removed, Value: present, Life: writes[0].Life})
		} else if found.wasRemoved {
			writes = append(writes, deleteCountingKey(removed))
		}
		all = append(all, writes...)
	}
	return all
}

// commitInOrder commits writes if order is still the entry of updateOrderKey. It returns that key's new revision.
func (c *cluster) commitInOrder(order natskv.Entry, writes []natskv.Write) (uint64, error) {
	advance := natskv.Write{Key: updateOrderKey, Value: present, If: updateOrderKey, Revision: order.Revision}
	if string(order.Value) == indexMark {
		advance.Value = order.Value
	}
	return c.commit(c.state, append(slices.Clip(writes), advance)...)
}

// commitInParts adds more new records than one batch holds. They stay hidden until the last write.
func (tx *clusterTx) commitInParts(order natskv.Entry) (err error) {
	for _, at := range tx.changed {
		if tx.slots[at].was.ciphertext != nil || slices.Contains(watchedBuckets, at.bucket) {
			return fmt.Errorf("a cluster changes %d records at most in one step", natskv.MaxWrites-1)
		}
	}
	id := secret.Text(9)
	complete := natskv.Write{Key: completedKeys + nameInKey(id), Value: present}
	for part := range slices.Chunk(append(tx.writes(id), complete), writesPerPart) {
		order.Revision, err = tx.commitInOrder(order, part)
		if err != nil {
			return err
		}
	}
	return nil
}
