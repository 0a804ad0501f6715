package store

import (
	"encoding/json"
	"errors"
)

// A keystoreRecord is a keystore's content. Only a cluster has one.
type keystoreRecord = json.RawMessage

var keystores = table[keystoreRecord]{bucket: "keystore", noun: "keystore"}

const keyChangesCounter = "key_changes"

var errKeysChanged = errors.New("another node is changing keys at the same time; try again")

// WithKeys runs change while no other has the keys. Only change may call
// SetOwnKeys, SetSharedKeys, RevokeKey and SetHorizon. In a cluster those fail
// if another node's have come between, and change then begins again.
func (s *Store) WithKeys(change func() error) (err error) {
	s.keyMaking.Lock()
	defer s.keyMaking.Unlock()
	if s.cluster == nil {
		return change()
	}
	for range 5 {
		err = s.view(func(tx transaction) (err error) {
			s.cluster.keyChanges, err = s.readCounter(tx, keyChangesCounter)
			return err
		})
		if err == nil {
			err = s.CatchUp()
		}
		if err == nil {
			err = change()
		}
		if !errors.Is(err, errKeysChanged) {
			break
		}
	}
	return err
}

func (s *Store) changeKeys(write func(transaction) error) error {
	c := s.cluster
	if c == nil {
		return s.update(write)
	}
	err := s.update(func(tx transaction) error {
		count, err := s.readCounter(tx, keyChangesCounter)
		if err == nil && count != c.keyChanges {
			err = errKeysChanged
		}
		if err != nil {
			return err
		}
		return errors.Join(counters.put(s, tx, keyChangesCounter, new(count+1)), write(tx))
	})
	if err == nil {
		c.keyChanges++
	}
	return err
}

// SetOwnKeys replaces a cluster's keystore, and returns once OnKeys has had it.
func (s *Store) SetOwnKeys(keystore []byte) error {
	if err := s.changeKeys(func(tx transaction) error { return keystores.put(s, tx, onlyRecord, new(keystoreRecord(keystore))) }); err != nil {
		return err
	}
	return s.CatchUp()
}
