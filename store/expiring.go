package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"slices"
	"time"

	"go.etcd.io/bbolt"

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
	// sweepPerWrite is more than one, so sweeping outruns writing.
	sweepPerWrite = 64
	// keepExpired outlasts a clock that is set back a little.
	keepExpired  = 10 * time.Minute
	dateBytes    = 8
	indexSuffix  = "_by_expiry"
	countsSuffix = "_per_owner"
)

// buckets returns the index, from date and name to owner, and the count of each owner.
func (t expiring[Record]) buckets(tx *bbolt.Tx) (index, counts *bbolt.Bucket, err error) {
	if index, err = tx.CreateBucketIfNotExists([]byte(t.bucket + indexSuffix)); err != nil {
		return nil, nil, err
	}
	counts, err = tx.CreateBucketIfNotExists([]byte(t.bucket + countsSuffix))
	return index, counts, err
}

// add returns the names that it has swept.
func (t expiring[Record]) add(s *Store, tx *bbolt.Tx, name string, record *Record, owner string, expires, now time.Time) ([]string, error) {
	index, counts, err := t.buckets(tx)
	if err != nil {
		return nil, err
	}
	count := func() uint64 {
		held, _ := binary.Uvarint(counts.Get([]byte(owner)))
		return held
	}
	// A refusal undoes the sweep, so a full owner's goes on until it has room or nothing is left.
	var swept []string
	for more := true; more; {
		names, err := t.sweep(tx, index, counts, s.sweepTime(now))
		if err != nil {
			return nil, err
		}
		swept, more = append(swept, names...), len(names) > 0 && count() >= t.perOwner
	}
	held := count()
	if held >= t.perOwner {
		return nil, core.Refuse(core.TemporarilyUnavailable, "%d %ss have not expired yet, which is the limit", held, t.noun)
	}
	if err := t.insert(s, tx, name, record); err != nil {
		return nil, err
	}
	if err := counts.Put([]byte(owner), binary.AppendUvarint(nil, held+1)); err != nil {
		return nil, err
	}
	return swept, index.Put(append(dateKey(expires), name...), []byte(owner))
}

func dateKey(date time.Time) []byte {
	return binary.BigEndian.AppendUint64(nil, uint64(max(date.Unix(), 0)))
}

func (t expiring[Record]) sweep(tx *bbolt.Tx, index, counts *bbolt.Bucket, now time.Time) (swept []string, err error) {
	limit := dateKey(now.Add(-keepExpired))
	for len(swept) < sweepPerWrite && err == nil {
		key, _ := index.Cursor().First()
		if key == nil || bytes.Compare(key, limit) >= 0 {
			break
		}
		swept = append(swept, string(key[dateBytes:]))
		err = t.release(tx, index, counts, slices.Clone(key))
	}
	return swept, err
}

// drop removes a record before its time.
func (t expiring[Record]) drop(tx *bbolt.Tx, name string, expires time.Time) error {
	index, counts, err := t.buckets(tx)
	if err != nil {
		return err
	}
	return t.release(tx, index, counts, append(dateKey(expires), name...))
}

func (t expiring[Record]) release(tx *bbolt.Tx, index, counts *bbolt.Bucket, key []byte) (err error) {
	owner := slices.Clone(index.Get(key))
	if held, _ := binary.Uvarint(counts.Get(owner)); held > 1 {
		err = counts.Put(owner, binary.AppendUvarint(nil, held-1))
	} else {
		err = counts.Delete(owner)
	}
	return errors.Join(err, index.Delete(key), t.remove(tx, string(key[dateBytes:])))
}

// namesOf reads the whole index, which is in the order of expiry.
func (t expiring[Record]) namesOf(tx *bbolt.Tx, owner string) (names []string) {
	index := tx.Bucket([]byte(t.bucket + indexSuffix))
	if index == nil {
		return nil
	}
	cursor := index.Cursor()
	for key, value := cursor.First(); key != nil; key, value = cursor.Next() {
		if string(value) == owner {
			names = append(names, string(key[dateBytes:]))
		}
	}
	return names
}

type indexEntry struct {
	owner   string
	expires time.Time
}

// entries returns the whole index by name.
func (t expiring[Record]) entries(tx *bbolt.Tx) map[string]indexEntry {
	entries := map[string]indexEntry{}
	if index := tx.Bucket([]byte(t.bucket + indexSuffix)); index != nil {
		cursor := index.Cursor()
		for key, owner := cursor.First(); key != nil; key, owner = cursor.Next() {
			entries[string(key[dateBytes:])] = indexEntry{string(owner), time.Unix(int64(binary.BigEndian.Uint64(key)), 0)}
		}
	}
	return entries
}
