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
}

// additionalData binds a ciphertext to its bucket and name, so that records cannot be swapped.
func (t table[Record]) additionalData(name string) []byte { return []byte(t.bucket + "\x00" + name) }

func (t table[Record]) get(s storage, tx transaction, name string) (*Record, error) {
	ciphertext := t.raw(tx, name)
	if ciphertext == nil {
		return nil, fmt.Errorf("%s %.80q: %w", t.noun, name, core.ErrNotFound)
	}
	return t.decrypt(s, name, ciphertext)
}

func (t table[Record]) raw(tx transaction, name string) []byte { return tx.get(t.bucket, name) }

func (t table[Record]) decrypt(s storage, name string, ciphertext []byte) (*Record, error) {
	aead := s.aead()
	if aead == nil {
		return nil, errNoKey
	}
	record := new(Record)
	plaintext, err := aead.Open(nil, nil, ciphertext, t.additionalData(name))
	if err != nil || json.Unmarshal(plaintext, record) != nil {
		return nil, s.corrupt(fmt.Errorf("%s %q does not decrypt", t.noun, name))
	}
	return record, nil
}

var errNoKey = errors.New("the store has not been given its key")

// write is put in a transaction of its own.
func (t table[Record]) write(s storage, name string, record *Record) error {
	return s.update(func(tx transaction) error { return t.put(s, tx, name, record) })
}

// read is get in a transaction of its own.
func (t table[Record]) read(s storage, name string) (record *Record, err error) {
	err = s.view(func(tx transaction) error {
		record, err = t.get(s, tx, name)
		return err
	})
	return record, err
}

// insert never replaces a record.
func (t table[Record]) insert(s storage, tx transaction, name string, record *Record) error {
	if t.raw(tx, name) != nil {
		return fmt.Errorf("%s %q %w", t.noun, name, ErrExists)
	}
	return t.put(s, tx, name, record)
}

func (t table[Record]) put(s storage, tx transaction, name string, record *Record) error {
	ciphertext, err := t.encrypt(s, name, record)
	if err != nil {
		return err
	}
	return tx.put(t.bucket, name, ciphertext)
}

func (t table[Record]) encrypt(s storage, name string, record *Record) ([]byte, error) {
	aead := s.aead()
	if aead == nil {
		return nil, errNoKey
	}
	plaintext, err := json.Marshal(record)
	if err != nil {
		return nil, err
	}
	return encrypt(aead, plaintext, t.additionalData(name)), nil
}

func (t table[Record]) remove(tx transaction, name string) error {
	if t.raw(tx, name) == nil {
		return fmt.Errorf("%s %.80q: %w", t.noun, name, core.ErrNotFound)
	}
	return tx.remove(t.bucket, name)
}

// each visits the records in the order of their names.
func (t table[Record]) each(s storage, tx transaction, visit func(name string, record *Record) error) error {
	return tx.each(t.bucket, func(r row) error {
		record, err := t.decrypt(s, r.name, r.ciphertext)
		if err != nil {
			return err
		}
		return visit(r.name, record)
	})
}

// A converter turns a stored record into the type that callers know.
type converter[Record, Item any] func(record *Record, name string) (*Item, error)

// find reads and converts one record of a table.
func find[Record, Item any](s storage, t table[Record], name string, convert converter[Record, Item]) (*Item, error) {
	record, err := t.read(s, name)
	if err != nil {
		return nil, err
	}
	return convert(record, name)
}

// list reads and converts all records of a table.
func list[Record, Item any](s storage, t table[Record], convert converter[Record, Item]) (all []*Item, err error) {
	err = s.view(func(tx transaction) error {
		return t.each(s, tx, func(name string, record *Record) error {
			item, err := convert(record, name)
			all = append(all, item)
			return err
		})
	})
	return all, err
}
