package store

import (
	"errors"
	"math"
	"time"

	"github.com/edgeauth/edgeauth/core"
)

// An expiring table holds records that clients cause. Each counts against its
// owner until it is swept, and each write sweeps, so the file needs no
// background work and does not grow with time.
type expiring[Record any] struct {
	table[Record]
	// perOwner keeps one client from filling the store, or from using up others' room.
	perOwner uint64
}

const (
	noQuota = math.MaxUint64
	// keepExpired outlasts a clock that is set back a little.
	keepExpired = 10 * time.Minute
)

func (t expiring[Record]) withQuota(perOwner uint64) expiring[Record] {
	t.perOwner = perOwner
	return t
}

// add returns the names that it has swept.
func (t expiring[Record]) add(s *Store, tx transaction, name string, record *Record, held tenure, now time.Time) (swept []string, _ error) {
	// A refusal undoes the sweep, so a full owner's goes on until it has room or nothing is left.
	for {
		names, err := tx.sweep(t.bucket, s.sweepTime(now).Add(-keepExpired))
		if err != nil {
			return nil, err
		}
		if swept = append(swept, names...); t.perOwner == noQuota || tx.countOf(t.bucket, held.owner) < t.perOwner {
			break
		}
		if len(names) == 0 {
			const format = "%d %ss have not expired yet, which is the limit"
			return nil, core.Refuse(core.TemporarilyUnavailable, format, t.perOwner, t.noun).Because(core.QuotaFull)
		}
	}
	if err := t.insert(s, tx, name, record); err != nil {
		return nil, err
	}
	return swept, tx.track(t.bucket, name, held)
}

// drop removes a record before its time.
func (t expiring[Record]) drop(tx transaction, name string, expires time.Time) error {
	return errors.Join(tx.untrack(t.bucket, name, expires), t.remove(tx, name))
}
