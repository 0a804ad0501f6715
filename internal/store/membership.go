package store

import (
	"errors"

	"github.com/edgeauth/edgeauth/core"
)

// A membership records which cluster a node belongs to. It keeps the node from
// ever using a state that lacks revocations which the node has once known.
type membership struct {
	// ID is that of the cluster's state. Until Joined, it is that of a move which this directory has begun.
	ID     string `json:"id,omitempty"`
	Joined bool   `json:"joined,omitempty"`
	// Borrowed is set if the keystore has come from another node, so that the state must exist already.
	Borrowed bool `json:"borrowed,omitempty"`
}

var memberships = table[membership]{bucket: "membership", noun: "membership"}

// membership returns the zero value for a node that has always been alone.
func (f *file) membership() (membership, error) {
	member, err := memberships.read(f, singleRecord)
	if errors.Is(err, core.ErrNotFound) {
		return membership{}, nil
	}
	if err != nil {
		return membership{}, err
	}
	return *member, nil
}

// MarkKeystoreCopied records that the file is new, and that its keystore is a copy of another node's.
func (s *Store) MarkKeystoreCopied() error {
	return memberships.write(s.file, singleRecord, &membership{Borrowed: true})
}

// InCluster reports whether the state that belongs to this file is in a cluster.
func (s *Store) InCluster() (bool, error) {
	member, err := s.file.membership()
	return member.Joined || member.Borrowed, err
}

// AbandonMove abandons an interrupted move, since the file is about to change.
func (s *Store) AbandonMove() error {
	member, err := s.file.membership()
	if err != nil {
		return err
	}
	if member == (membership{}) {
		return nil
	}
	return s.file.update(func(tx transaction) error { return memberships.remove(tx, singleRecord) })
}
