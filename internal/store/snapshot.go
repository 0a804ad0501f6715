package store

import (
	"cmp"
	"encoding/json"
	"errors"
	"io"
	"os"
	"slices"
	"strings"

	"go.etcd.io/bbolt"

	"github.com/edgeauth/edgeauth/internal/secret"
)

// The buckets that move into a cluster, and out of it into a backup: what is registered, and what happens to it.
var (
	registryBuckets = []string{
		clients.bucket, resources.bucket, resourceURIs.bucket, users.bucket, trustedIssuers.bucket, enrolments.bucket, horizons.bucket, revokedKeys.bucket, counters.bucket,
	}
	historyBuckets = []string{
		grants.bucket, reservedRequests.bucket, references.bucket, spentAssertions.bucket,
		revokedFamilies.bucket, revokedTokens.bucket,
	}
	sharedBuckets = slices.Concat(registryBuckets, historyBuckets)
)

// WriteTo writes a file with all records, while others go on using the store. Of a cluster, that is a single node's file.
func (s *Store) WriteTo(w io.Writer) (written int64, err error) {
	source := s.file
	if s.cluster != nil {
		path := s.file.path + "." + secret.Text(6) + ".new"
		defer func() { _ = os.Remove(path) }()
		if err := Create(path); err != nil {
			return 0, err
		}
		scratch, err := Open(path)
		if err != nil {
			return 0, err
		}
		defer func() { _ = scratch.Close() }()
		source = scratch.file
		if err := s.copyOut(source); err != nil {
			return 0, err
		}
	}
	err = source.read(func(tx fileTx) (err error) {
		written, err = tx.bolt.WriteTo(w)
		return err
	})
	return written, err
}

// copyOut has the registrations as of one moment, and all that was spent or revoked before it began.
func (s *Store) copyOut(target *file) (err error) {
	errChanged := errors.New("registrations keep changing while the cluster is being copied; try again")
	attempt := func(into transaction) error {
		before, err := s.cluster.get(turnKey)
		if err == nil {
			err = s.copyBuckets(into, registryBuckets)
		}
		if err != nil {
			return err
		}
		if after, err := s.cluster.get(turnKey); err != nil || after.Revision != before.Revision {
			return cmp.Or(err, errChanged)
		}
		return errors.Join(s.copyBuckets(into, historyBuckets), into.put(metaBucket, keyCheckKey, s.seal(nil, []byte(keyCheckKey))))
	}
	for range 3 {
		if err = target.update(attempt); !errors.Is(err, errChanged) {
			break
		}
	}
	if err != nil {
		return err
	}
	found, _, err := s.readIdentity() // last, since the version is raised before a record needs it
	if err != nil {
		return s.cluster.unavailable(err)
	}
	return target.raiseVersion(found.Version)
}

func (s *Store) copyBuckets(into transaction, buckets []string) (err error) {
	for i := 0; i < len(buckets) && err == nil; i++ {
		err = s.view(func(from transaction) error {
			return from.each(buckets[i], func(r row) error { return putRow(into, buckets[i], r) })
		})
	}
	return err
}

// Check decrypts every record.
func (s *Store) Check() error {
	check := func(tx transaction, bucket string, local bool) error {
		records := table[json.RawMessage]{bucket: bucket, noun: "in " + bucket + ", the record", local: local}
		return records.each(s, tx, func(string, *json.RawMessage) error { return nil })
	}
	err := s.file.read(func(tx fileTx) error {
		return tx.bolt.ForEach(func(name []byte, _ *bbolt.Bucket) error {
			if bucket := string(name); bucket != metaBucket && !strings.HasSuffix(bucket, indexSuffix) && !strings.HasSuffix(bucket, countsSuffix) {
				return check(tx, bucket, true)
			}
			return nil
		})
	})
	for i := 0; i < len(sharedBuckets) && s.cluster != nil && err == nil; i++ {
		err = s.view(func(tx transaction) error { return check(tx, sharedBuckets[i], false) })
	}
	return err
}

// Counts are how many of each the store has.
type Counts struct {
	Clients, Resources, Users, TrustedIssuers, Grants, RevokedTokens int
	Bytes                                                            int64
}

// Counts decrypts nothing. In a cluster they can be a second or two late.
func (s *Store) Counts() (counts Counts, err error) {
	err = s.view(func(tx transaction) (err error) {
		counts = Counts{
			Clients: tx.count(clients.bucket), Resources: tx.count(resources.bucket), Users: tx.count(users.bucket),
			TrustedIssuers: tx.count(trustedIssuers.bucket), Grants: tx.count(grants.bucket), RevokedTokens: tx.count(revokedTokens.bucket),
		}
		counts.Clients -= counts.Resources
		if inFile, ok := tx.(fileTx); ok {
			counts.Bytes = inFile.bolt.Size()
		} else {
			counts.Bytes, err = s.cluster.state.Bytes()
		}
		return err
	})
	return counts, err
}
