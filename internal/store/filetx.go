package store

import (
	"encoding/binary"
	"errors"
	"time"

	"go.etcd.io/bbolt"
)

const (
	// sweepPerWrite is more than one, so sweeping outruns writing.
	sweepPerWrite = 64
	dateBytes     = 8
	// Beside a bucket of expiring records lie its index, from date and name to owner, and the count of each owner.
	indexSuffix  = "_by_expiry"
	countsSuffix = "_per_owner"
)

type fileTx struct{ bolt *bbolt.Tx }

func (tx fileTx) get(bucket, name string) []byte {
	if records := tx.bolt.Bucket([]byte(bucket)); records != nil {
		return records.Get([]byte(name))
	}
	return nil
}

func (tx fileTx) put(bucket, name string, value []byte) error {
	records, err := tx.bolt.CreateBucketIfNotExists([]byte(bucket))
	if err != nil {
		return err
	}
	return records.Put([]byte(name), value)
}

func (tx fileTx) remove(bucket, name string) error {
	if records := tx.bolt.Bucket([]byte(bucket)); records != nil {
		return records.Delete([]byte(name))
	}
	return nil
}

func (tx fileTx) each(bucket string, visit func(row) error) error {
	records := tx.bolt.Bucket([]byte(bucket))
	if records == nil {
		return nil
	}
	tenures := map[string]tenure{}
	for name, held := range tx.index(bucket) {
		tenures[string(name)] = held
	}
	return records.ForEach(func(name, sealed []byte) error { return visit(row{string(name), sealed, tenures[string(name)]}) })
}

func (tx fileTx) count(bucket string) int {
	if records := tx.bolt.Bucket([]byte(bucket)); records != nil {
		return records.Stats().KeyN
	}
	return 0
}

func (tx fileTx) serial() uint64 { return uint64(tx.bolt.ID()) }

func indexKey(expires time.Time, name string) string {
	return string(binary.BigEndian.AppendUint64(nil, uint64(max(expires.Unix(), 0)))) + name
}

// index yields names and their tenures in the order of expiry.
func (tx fileTx) index(bucket string) func(func([]byte, tenure) bool) {
	return func(yield func([]byte, tenure) bool) {
		index := tx.bolt.Bucket([]byte(bucket + indexSuffix))
		if index == nil {
			return
		}
		cursor := index.Cursor()
		for key, owner := cursor.First(); key != nil; key, owner = cursor.Next() {
			if !yield(key[dateBytes:], tenure{string(owner), time.Unix(int64(binary.BigEndian.Uint64(key)), 0)}) {
				return
			}
		}
	}
}

func (tx fileTx) track(bucket, name string, held tenure) error {
	return errors.Join(
		tx.put(bucket+countsSuffix, held.owner, binary.AppendUvarint(nil, tx.countOf(bucket, held.owner)+1)),
		tx.put(bucket+indexSuffix, indexKey(held.expires, name), []byte(held.owner)))
}

func (tx fileTx) untrack(bucket, name string, expires time.Time) (err error) {
	key := indexKey(expires, name)
	owner := string(tx.get(bucket+indexSuffix, key))
	if held := tx.countOf(bucket, owner); held > 1 {
		err = tx.put(bucket+countsSuffix, owner, binary.AppendUvarint(nil, held-1))
	} else {
		err = tx.remove(bucket+countsSuffix, owner)
	}
	return errors.Join(err, tx.remove(bucket+indexSuffix, key))
}

func (tx fileTx) countOf(bucket, owner string) uint64 {
	held, _ := binary.Uvarint(tx.get(bucket+countsSuffix, owner))
	return held
}

func (tx fileTx) namesOf(bucket, owner string) (names []string) {
	for name, held := range tx.index(bucket) {
		if held.owner == owner {
			names = append(names, string(name))
		}
	}
	return names
}

func (tx fileTx) sweep(bucket string, before time.Time) (swept []string, err error) {
	var due []row
	for name, held := range tx.index(bucket) {
		if len(due) == sweepPerWrite || held.expires.Unix() >= before.Unix() {
			break
		}
		due = append(due, row{name: string(name), tenure: held})
	}
	for _, r := range due {
		swept, err = append(swept, r.name), errors.Join(err, tx.untrack(bucket, r.name, r.expires), tx.remove(bucket, r.name))
	}
	return swept, err
}
