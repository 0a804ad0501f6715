package store

import (
	"errors"
	"slices"
	"time"

	"github.com/edgeauth/edgeauth/internal/secret"
)

// Succeed takes over from the store that a restored one replaces all that must
// not be undone: what has been revoked, spent or used. Both have the same key.
// It is for a store that nobody else uses yet, and that is then opened anew.
func (s *Store) Succeed(old *Store) error {
	return old.view(func(from transaction) error {
		return s.update(func(into transaction) error {
			m := merge{s, from, into}
			return errors.Join(
				revokedTokens.merge(m, nil), spentAssertions.merge(m, nil), references.merge(m, nil),
				grants.merge(m, func(ours, theirs *grantRecord) bool { return theirs.Version > ours.Version }),
				m.mergeEnrolments(), revokedFamilies.copyAll(m), revokedKeys.copyAll(m), horizons.copyAll(m), clockStates.copyAll(m), proofLeads.copyAll(m),
				m.raiseSequence(), m.renewRemovedClients())
		})
	})
}

type merge struct {
	*Store
	from, into transaction
}

func (t table[Record]) copyAll(m merge) error {
	return t.each(m.Store, m.from, func(name string, record *Record) error { return t.put(m.Store, m.into, name, record) })
}

// merge adds the old store's records, and replaces one that both have if isNewer says so.
func (t expiring[Record]) merge(m merge, isNewer func(ours, theirs *Record) bool) error {
	expiries, err := t.expiries(m.into)
	if err != nil {
		return err
	}
	return m.from.each(t.bucket, func(r row) error {
		theirs, err := t.open(m.Store, r.name, r.sealed)
		if err != nil {
			return err
		}
		if expires, both := expiries[r.name]; both {
			ours, err := t.get(m.Store, m.into, r.name)
			if err != nil || isNewer == nil || !isNewer(ours, theirs) {
				return err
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
	return expiries, tx.each(t.bucket, func(r row) error { expiries[r.name] = r.expires; return nil })
}

// mergeEnrolments takes one that the old store lacks for used up.
func (m merge) mergeEnrolments() error {
	expiries, err := enrolments.expiries(m.into)
	for name, expires := range expiries {
		err = errors.Join(err, enrolments.drop(m.into, name, expires))
	}
	if err != nil {
		return err
	}
	return enrolments.merge(m, nil)
}

func (m merge) raiseSequence() error {
	theirs, theirsErr := m.readCounter(m.from, sequenceCounter)
	ours, oursErr := m.readCounter(m.into, sequenceCounter)
	if err := errors.Join(theirsErr, oursErr); err != nil || ours >= theirs {
		return err
	}
	return counters.put(m.Store, m.into, sequenceCounter, &theirs)
}

// renewRemovedClients lets a client that was removed after the backup get tokens again, while its old ones stay revoked.
func (m merge) renewRemovedClients() error {
	renewed := map[string]*clientRecord{}
	err := clients.each(m.Store, m.into, func(id string, record *clientRecord) error {
		client, err := record.client(id)
		if err == nil && slices.ContainsFunc(client.Audiences(), func(audience string) bool {
			family := client.TokenFamily(audience)
			return revokedFamilies.raw(m.into, family) != nil || revokedTokens.raw(m.into, family) != nil
		}) {
			record.Seed, renewed[id] = secret.Bytes(len(record.Seed)), record
		}
		return err
	})
	for id, record := range renewed {
		err = errors.Join(err, clients.put(m.Store, m.into, id, record))
	}
	return err
}
