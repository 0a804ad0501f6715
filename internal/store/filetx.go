package store

import (
	"encoding/binary"
	"time"

	"go.etcd.io/bbolt"
)

const (
	// deletionsPerWrite is more than one, so that expired records are deleted faster than new ones are written.
	deletionsPerWrite = 64
	dateBytes         = 8
	// A bucket of expiring records has two more buckets: an index that maps date and name to the owner,
	// and the number of records of each owner.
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
	retentions := map[string]retention{}
	for name, held := range tx.index(bucket) {
		retentions[string(name)] = held
	}
	return records.ForEach(func(name, ciphertext []byte) error {
		return visit(row{string(name), ciphertext, retentions[string(name)]})
	})
}

func (tx fileTx) count(bucket string) int {
	if records := tx.bolt.Bucket([]byte(bucket)); records != nil {
		return records.Stats().KeyN
	}
	return 0
}

func (tx fileTx) size() (int64, error) { return tx.bolt.Size(), nil }

func (tx fileTx) serial() uint64 { return uint64(tx.bolt.ID()) }

func indexKey(expires time.Time, name string) string {
	return string(binary.BigEndian.AppendUint64(nil, uint64(max(expires.Unix(), 0)))) + name
}

// index yields names and their retentions in the order of expiry.
func (tx fileTx) index(bucket string) func(func([]byte, retention) bool) {
	return func(yield func([]byte, retention) bool) {
		index := tx.bolt.Bucket([]byte(bucket + indexSuffix))
		if index == nil {
			return
		}
		cursor := index.Cursor()
		for key, owner := cursor.First(); key != nil; key, owner = cursor.Next() {
			expires := time.Unix(int64(binary.BigEndian.Uint64(key)), 0)
			if !yield(key[dateBytes:], retention{string(owner), expires}) {
				return
			}
		}
	}
}

func (tx fileTx) track(bucket, name string, held retention) error {
	if err := tx.setCount(bucket, held.owner, tx.countOf(bucket, held.owner)+1); err != nil {
		return err
	}
	return tx.put(bucket+indexSuffix, indexKey(held.expires, name), []byte(held.owner))
}

func (tx fileTx) untrack(bucket, name string, expires time.Time) error {
	key := indexKey(expires, name)
	owner := string(tx.get(bucket+indexSuffix, key))
	remaining := max(tx.countOf(bucket, owner), 1) - 1
	if err := tx.setCount(bucket, owner, remaining); err != nil {
		return err
	}
	return tx.remove(bucket+indexSuffix, key)
}

func (tx fileTx) setCount(bucket, owner string, count uint64) error {
	if count == 0 {
		return tx.remove(bucket+countsSuffix, owner)
	}
	return tx.put(bucket+countsSuffix, owner, binary.AppendUvarint(nil, count))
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

func (tx fileTx) deleteExpired(bucket string, before time.Time) (deleted []string, err error) {
	var due []row
	for name, held := range tx.index(bucket) {
		if len(due) == deletionsPerWrite || held.expires.Unix() >= before.Unix() {
			break
		}
		due = append(due, row{name: string(name), retention: held})
	}
	for _, r := range due {
		if err := tx.untrack(bucket, r.name, r.expires); err != nil {
			return nil, err
		}
		if err := tx.remove(bucket, r.name); err != nil {
			return nil, err
		}
		deleted = append(deleted, r.name)
	}
	return deleted, nil
}
