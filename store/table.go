package store

import (
	"encoding/json"
	"errors"
	"fmt"

	"go.etcd.io/bbolt"

	"github.com/edgeauth/edgeauth/core"
)

// A table is a bucket of encrypted JSON records of one type.
type table[Record any] struct {
	bucket string
	// noun names a record in messages.
	noun string
}

// place ties a ciphertext to its bucket and name, so that records cannot be swapped.
func (t table[Record]) place(name string) []byte { return []byte(t.bucket + "\x00" + name) }

func (t table[Record]) get(s *Store, tx *bbolt.Tx, name string) (*Record, error) {
	sealed := t.raw(tx, name)
	if sealed == nil {
		return nil, fmt.Errorf("%s %.80q: %w", t.noun, name, core.ErrNotFound)
	}
	return t.open(s, name, sealed)
}

func (t table[Record]) raw(tx *bbolt.Tx, name string) []byte {
	if bucket := tx.Bucket([]byte(t.bucket)); bucket != nil {
		return bucket.Get([]byte(name))
	}
	return nil
}

func (t table[Record]) open(s *Store, name string, sealed []byte) (*Record, error) {
	if s.aead == nil {
		return nil, errNoKey
	}
	record := new(Record)
	plain, err := s.aead.Open(nil, nil, sealed, t.place(name))
	if client, isClient := any(record).(*clientRecord); isClient && err == nil && client.readUsual(string(plain)) {
		return record, nil
	}
	if err != nil || json.Unmarshal(plain, record) != nil {
		return nil, s.damaged(fmt.Errorf("%s %q does not decrypt", t.noun, name))
	}
	return record, nil
}

var errNoKey = errors.New("the store has not been given its key")

// read is get in a transaction of its own.
func (t table[Record]) read(s *Store, name string) (record *Record, err error) {
	err = s.view(func(tx *bbolt.Tx) error {
		record, err = t.get(s, tx, name)
		return err
	})
	return record, err
}

// insert never replaces a record.
func (t table[Record]) insert(s *Store, tx *bbolt.Tx, name string, record *Record) error {
	if t.raw(tx, name) != nil {
		return fmt.Errorf("%s %q %w", t.noun, name, ErrExists)
	}
	return t.put(s, tx, name, record)
}

func (t table[Record]) put(s *Store, tx *bbolt.Tx, name string, record *Record) error {
	if s.aead == nil {
		return errNoKey
	}
	plain, err := json.Marshal(record)
	if err != nil {
		return err
	}
	bucket, err := tx.CreateBucketIfNotExists([]byte(t.bucket))
	if err != nil {
		return err
	}
	return bucket.Put([]byte(name), s.seal(plain, t.place(name)))
}

func (t table[Record]) remove(tx *bbolt.Tx, name string) error {
	if t.raw(tx, name) == nil {
		return fmt.Errorf("%s %.80q: %w", t.noun, name, core.ErrNotFound)
	}
	return tx.Bucket([]byte(t.bucket)).Delete([]byte(name))
}

// each visits the records in the order of their names.
func (t table[Record]) each(s *Store, tx *bbolt.Tx, visit func(name string, record *Record) error) error {
	bucket := tx.Bucket([]byte(t.bucket))
	if bucket == nil {
		return nil
	}
	return bucket.ForEach(func(name, sealed []byte) error {
		record, err := t.open(s, string(name), sealed)
		if err != nil {
			return err
		}
		return visit(string(name), record)
	})
}

// list converts all records of a table.
func list[Record, Item any](s *Store, t table[Record], convert func(record *Record, name string) (Item, error)) (all []Item, err error) {
	err = s.view(func(tx *bbolt.Tx) error {
		return t.each(s, tx, func(name string, record *Record) error {
			item, err := convert(record, name)
			all = append(all, item)
			return err
		})
	})
	return all, err
}
