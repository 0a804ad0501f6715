package store

import (
	"encoding/json"
	"errors"
	"io"
	"math"
	"slices"
	"strings"
	"time"

	"go.etcd.io/bbolt"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/secret"
)

// WriteTo writes a copy of the file as of one moment, while others go on using the store.
func (s *Store) WriteTo(w io.Writer) (written int64, err error) {
	err = s.view(func(tx *bbolt.Tx) (err error) {
		written, err = tx.WriteTo(w)
		return err
	})
	return written, err
}

// Check decrypts every record.
func (s *Store) Check() error {
	return s.view(func(tx *bbolt.Tx) error {
		return tx.ForEach(func(bucket []byte, _ *bbolt.Bucket) error {
			name := string(bucket)
			if name == string(metaBucket) || strings.HasSuffix(name, indexSuffix) || strings.HasSuffix(name, countsSuffix) {
				return nil
			}
			return table[json.RawMessage]{bucket: name, noun: "in " + name + ", the record"}.each(s, tx, func(string, *json.RawMessage) error { return nil })
		})
	})
}

// Counts are how many of each the store has.
type Counts struct {
	Clients        int   `json:"clients"`
	Resources      int   `json:"resources"`
	Users          int   `json:"users"`
	TrustedIssuers int   `json:"trusted_issuers"`
	Grants         int   `json:"grants"`
	RevokedTokens  int   `json:"revoked_tokens"`
	Bytes          int64 `json:"store_bytes"`
}

// Counts decrypts nothing.
func (s *Store) Counts() (counts Counts, err error) {
	err = s.view(func(tx *bbolt.Tx) error {
		in := func(name string) int {
			if bucket := tx.Bucket([]byte(name)); bucket != nil {
				return bucket.Stats().KeyN
			}
			return 0
		}
		counts = Counts{
			Clients: in(clients.bucket) - in(resources.bucket), Resources: in(resources.bucket), Users: in(users.bucket),
			TrustedIssuers: in(trustedIssuers.bucket), Grants: in(grants.bucket), RevokedTokens: in(revokedTokens.bucket), Bytes: tx.Size(),
		}
		return nil
	})
	return counts, err
}

// Succeed takes over from the store that a restored one replaces all that must
// not be undone: what has been revoked, spent or used. Both have the same key.
// It is for a store that nobody else uses yet, and that is then opened anew.
func (s *Store) Succeed(old *Store) error {
	return old.view(func(from *bbolt.Tx) error {
		return s.update(func(into *bbolt.Tx) error {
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
	from, into *bbolt.Tx
}

func (t table[Record]) copyAll(m merge) error {
	return t.each(m.Store, m.from, func(name string, record *Record) error { return t.put(m.Store, m.into, name, record) })
}

// merge adds the old store's records, and replaces one that both have if isNewer says so.
func (t expiring[Record]) merge(m merge, isNewer func(ours, theirs *Record) bool) error {
	t.perOwner = math.MaxUint64
	ours := t.entries(m.into)
	for name, entry := range t.entries(m.from) {
		theirs, err := t.get(m.Store, m.from, name)
		if err != nil {
			return err
		}
		if have, both := ours[name]; both {
			record, err := t.get(m.Store, m.into, name)
			if err != nil {
				return err
			}
			if isNewer == nil || !isNewer(record, theirs) {
				continue
			}
			if err := t.drop(m.into, name, have.expires); err != nil {
				return err
			}
		}
		if _, err := t.add(m.Store, m.into, name, theirs, entry.owner, entry.expires, time.Time{}); err != nil {
			return err
		}
	}
	return nil
}

// mergeEnrolments takes one that the old store lacks for used up.
func (m merge) mergeEnrolments() error {
	for name, entry := range enrolments.entries(m.into) {
		if err := enrolments.drop(m.into, name, entry.expires); err != nil {
			return err
		}
	}
	return enrolments.merge(m, nil)
}

func (m merge) raiseSequence() error {
	theirs, err := counters.get(m.Store, m.from, sequenceCounter)
	ours, _ := counters.get(m.Store, m.into, sequenceCounter)
	if errors.Is(err, core.ErrNotFound) || err == nil && ours != nil && *ours >= *theirs {
		return nil
	}
	if err != nil {
		return err
	}
	return counters.put(m.Store, m.into, sequenceCounter, theirs)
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
