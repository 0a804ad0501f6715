package store

import (
	"errors"
	"slices"
	"time"

	"github.com/edgeauth/edgeauth/internal/secret"
)

// MergeRevocationsFrom merges into a restored store everything from the old store that a restore must not undo:
// what has been revoked or consumed. Both stores must have the same key.
// Nothing else may use s yet, and it must be opened again afterwards.
func (s *Store) MergeRevocationsFrom(old *Store) error {
	return old.view(func(from transaction) error {
		return s.update(func(into transaction) error {
			m := merge{s, from, into}
			hasHigherVersion := func(ours, theirs *grantRecord) bool { return theirs.Version > ours.Version }
			return errors.Join(
				revokedTokens.merge(m, nil),
				consumedAssertions.merge(m, nil),
				references.merge(m, nil),
				grants.merge(m, hasHigherVersion),
				m.mergeEnrolments(),
				revokedFamilies.copyAll(m),
				revokedKeys.copyAll(m),
				maxExpiries.copyAll(m),
				clockStates.copyAll(m),
				proofSkews.copyAll(m),
				m.raiseSequence(),
				m.renewRemovedClients(),
			)
		})
	})
}

type merge struct {
	*Store
	from, into transaction
}

func (t table[Record]) copyAll(m merge) error {
	return t.each(m.Store, m.from, func(name string, record *Record) error {
		return t.put(m.Store, m.into, name, record)
	})
}

// merge adds the old store's records, and replaces one that both have if isNewer says so.
func (t expiring[Record]) merge(m merge, isNewer func(ours, theirs *Record) bool) error {
	expiries, err := t.expiries(m.into)
	if err != nil {
		return err
	}
	return m.from.each(t.bucket, func(r row) error {
		theirs, err := t.decrypt(m.Store, r.name, r.ciphertext)
		if err != nil {
			return err
		}
		if expires, both := expiries[r.name]; both {
			ours, err := t.get(m.Store, m.into, r.name)
			if err != nil {
				return err
			}
			if isNewer == nil || !isNewer(ours, theirs) {
				return nil
			}
			if err := t.drop(m.into, r.name, expires); err != nil {
				return err
			}
		}
		return putRow(m.into, t.bucket, r)
	})
}

func (t expiring[Record]) expiries(tx transaction) (map[string]time.Time, error) {
	expiries := map[string]time.Time{}
	err := tx.each(t.bucket, func(r row) error {
		expiries[r.name] = r.expires
		return nil
	})
	return expiries, err
}

// mergeEnrolments keeps only the old store's initial access tokens. One that it lacks counts as consumed.
func (m merge) mergeEnrolments() error {
	expiries, err := enrolments.expiries(m.into)
	if err != nil {
		return err
	}
	for name, expires := range expiries {
		if err := enrolments.drop(m.into, name, expires); err != nil {
			return err
		}
	}
	return enrolments.merge(m, nil)
}

func (m merge) raiseSequence() error {
	theirs, err := readCounter(m.Store, m.from, sequenceCounter)
	if err != nil {
		return err
	}
	ours, err := readCounter(m.Store, m.into, sequenceCounter)
	if err != nil {
		return err
	}
	if ours >= theirs {
		return nil
	}
	return counters.put(m.Store, m.into, sequenceCounter, &theirs)
}

// renewRemovedClients gives a new seed to each client that was removed after the backup.
// The client can then get tokens again, while its old ones stay revoked.
func (m merge) renewRemovedClients() error {
	renewed := map[string]*clientRecord{}
	err := clients.each(m.Store, m.into, func(id string, record *clientRecord) error {
		client, err := record.client(id)
		if err != nil {
			return err
		}
		isRevokedFor := func(audience string) bool {
			family := client.TokenFamily(audience)
			return revokedFamilies.raw(m.into, family) != nil || revokedTokens.raw(m.into, family) != nil
		}
		if slices.ContainsFunc(client.Audiences(), isRevokedFor) {
			record.Seed = secret.Bytes(len(record.Seed))
			renewed[id] = record
		}
		return nil
	})
	if err != nil {
		return err
	}
	for id, record := range renewed {
		if err := clients.put(m.Store, m.into, id, record); err != nil {
			return err
		}
	}
	return nil
}
