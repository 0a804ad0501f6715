package store

import (
	"encoding/json"
	"errors"
)

// A keystoreRecord is a keystore's content. Only a cluster has one.
type keystoreRecord = json.RawMessage

var keystores = table[keystoreRecord]{bucket: "keystore", noun: "keystore"}

const (
	keyChangesCounter = "key_changes"
	keyChangeAttempts = 5
)

var errKeysChanged = errors.New("another node is changing keys at the same time; try again")

// WithKeys runs change while nothing else changes keys. Only change may call SetClusterKeystore,
// SetSharedKeys, RevokeKey and SetMaxTokenExpiry. In a cluster those fail if another node
// has changed keys meanwhile, and WithKeys then runs change again.
func (s *Store) WithKeys(change func() error) error {
	s.keysMu.Lock()
	defer s.keysMu.Unlock()
	return s.withKeys(change)
}

// SetClusterKeystore replaces a cluster's keystore, and returns once OnKeys has received it.
func (s *Store) SetClusterKeystore(keystore []byte) error {
	record := keystoreRecord(keystore)
	err := s.changeKeys(func(tx transaction) error { return keystores.put(s, tx, singleRecord, &record) })
	if err != nil {
		return err
	}
	return s.CatchUp()
}

func (c *cluster) withKeys(change func() error) (err error) {
	for range keyChangeAttempts {
		err = c.tryKeyChange(change)
		if !errors.Is(err, errKeysChanged) {
			break
		}
	}
	return err
}

// tryKeyChange notes how often keys have changed so far, and then runs change on the latest keys.
func (c *cluster) tryKeyChange(change func() error) error {
	err := c.view(func(tx transaction) (err error) {
		c.keyChanges, err = readCounter(c, tx, keyChangesCounter)
		return err
	})
	if err != nil {
		return err
	}
	if err := c.catchUp(); err != nil {
		return err
	}
	return change()
}

func (c *cluster) changeKeys(write func(transaction) error) error {
	err := c.update(func(tx transaction) error {
		count, err := readCounter(c, tx, keyChangesCounter)
		if err != nil {
			return err
		}
		if count != c.keyChanges {
			return errKeysChanged
		}
		if err := counters.put(c, tx, keyChangesCounter, new(count+1)); err != nil {
			return err
		}
		return write(tx)
	})
	if err != nil {
		return err
	}
	c.keyChanges++
	return nil
}
