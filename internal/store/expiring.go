package store

import (
	"math"
	"time"

	"github.com/edgeauth/edgeauth/core"
)

// An expiring table holds records that clients can create. Each record counts against its owner's
// quota until it is deleted. Each write also deletes expired records, so the file needs no
// background work and does not grow with time.
type expiring[Record any] struct {
	table[Record]
	// perOwner keeps one client from filling the store, or from using up the room of others.
	perOwner uint64
}

const (
	noQuota = math.MaxUint64
	// keepExpired is how long a record stays after its expiry, in case the clock is set back a little.
	keepExpired = 10 * time.Minute
)

func (t expiring[Record]) withQuota(perOwner uint64) expiring[Record] {
	t.perOwner = perOwner
	return t
}

// add inserts a new record. It returns the names of the expired records that it has deleted.
func (t expiring[Record]) add(
	s *Store, tx transaction, name string, record *Record, held retention, now time.Time,
) (deleted []string, err error) {
	deleted, err = t.makeRoom(tx, held.owner, s.deletionTime(now).Add(-keepExpired))
	if err != nil {
		return nil, err
	}
	if err := t.insert(s, tx, name, record); err != nil {
		return nil, err
	}
	return deleted, tx.track(t.bucket, name, held)
}

// makeRoom deletes expired records until owner is below its quota, or none are left. It cannot leave
// the rest to the next write, because a refusal rolls the deletions back.
func (t expiring[Record]) makeRoom(tx transaction, owner string, before time.Time) (deleted []string, _ error) {
	for {
		names, err := tx.deleteExpired(t.bucket, before)
		if err != nil {
			return nil, err
		}
		deleted = append(deleted, names...)
		if t.perOwner == noQuota || tx.countOf(t.bucket, owner) < t.perOwner {
			return deleted, nil
		}
		if len(names) == 0 {
			const format = "%d %ss have not expired yet, which is the limit"
			return nil, core.Refuse(core.TemporarilyUnavailable, format, t.perOwner, t.noun).Because(core.QuotaFull)
		}
	}
}

// drop removes a record before it expires.
func (t expiring[Record]) drop(tx transaction, name string, expires time.Time) error {
	if err := tx.untrack(t.bucket, name, expires); err != nil {
		return err
	}
	return t.remove(tx, name)
}
