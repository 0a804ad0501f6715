package store

import (
	"encoding/json"
	"errors"
	"fmt"

	"github.com/edgeauth/edgeauth/core"
)

// A table is a bucket of encrypted JSON records of one type.
type table[Record any] struct {
	bucket string
	// noun names a record in messages.
	noun string
	// local is set if the table is about one node, and so stays in its file.
	local bool
}

// place ties a ciphertext to its bucket and name, so that records cannot be swapped.
func (t table[Record]) place(name string) []byte { return []byte(t.bucket + "\x00" + name) }

func (t table[Record]) get(s *Store, tx transaction, name string) (*Record, error) {
	sealed := t.raw(tx, name)
	if sealed == nil {
		return nil, fmt.Errorf("%s %.80q: %w", t.noun, name, core.ErrNotFound)
	}
	return t.open(s, name, sealed)
}

func (t table[Record]) raw(tx transaction, name string) []byte { return tx.get(t.bucket, name) }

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
		cause := fmt.Errorf("%s %q does not decrypt", t.noun, name)
		if s.cluster != nil && !t.local {
			return nil, fmt.Errorf("the cluster's state %w (%w)", errCorrupt, cause)
		}
		return nil, s.file.corrupt(cause)
	}
	return record, nil
}

var errNoKey = errors.New("the store has not been given its key")

func (t table[Record]) home(s *Store) backend {
	if t.local {
		return s.file
	}
	return s.records
}

// write is put in a transaction of its own.
func (t table[Record]) write(s *Store, name string, record *Record) error {
	return t.home(s).update(func(tx transaction) error { return t.put(s, tx, name, record) })
}

// read is get in a transaction of its own.
func (t table[Record]) read(s *Store, name string) (record *Record, err error) {
	err = t.home(s).view(func(tx transaction) error {
		record, err = t.get(s, tx, name)
		return err
	})
	return record, err
}

// insert never replaces a record.
func (t table[Record]) insert(s *Store, tx transaction, name string, record *Record) error {
	if t.raw(tx, name) != nil {
		return fmt.Errorf("%s %q %w", t.noun, name, ErrExists)
	}
	return t.put(s, tx, name, record)
}

func (t table[Record]) put(s *Store, tx transaction, name string, record *Record) error {
	sealed, err := t.seal(s, name, record)
	if err != nil {
		return err
	}
	return tx.put(t.bucket, name, sealed)
}

func (t table[Record]) seal(s *Store, name string, record *Record) ([]byte, error) {
	if s.aead == nil {
		return nil, errNoKey
	}
	plain, err := json.Marshal(record)
	if err != nil {
		return nil, err
	}
	return s.seal(plain, t.place(name)), nil
}

func (t table[Record]) remove(tx transaction, name string) error {
	if t.raw(tx, name) == nil {
		return fmt.Errorf("%s %.80q: %w", t.noun, name, core.ErrNotFound)
	}
	return tx.remove(t.bucket, name)
}

// each visits the records in the order of their names.
func (t table[Record]) each(s *Store, tx transaction, visit func(name string, record *Record) error) error {
	return tx.each(t.bucket, func(r row) error {
		record, err := t.open(s, r.name, r.sealed)
		if err != nil {
			return err
		}
		return visit(r.name, record)
	})
}

// find converts one record of a table.
func find[Record, Item any](s *Store, t table[Record], name string, convert func(record *Record, name string) (*Item, error)) (*Item, error) {
	record, err := t.read(s, name)
	if err != nil {
		return nil, err
	}
	return convert(record, name)
}

// list converts all records of a table.
func list[Record, Item any](s *Store, t table[Record], convert func(record *Record, name string) (Item, error)) (all []Item, err error) {
	err = s.view(func(tx transaction) error {
		return t.each(s, tx, func(name string, record *Record) error {
			item, err := convert(record, name)
			all = append(all, item)
			return err
		})
	})
	return all, err
}
