package store

import (
	"encoding/json"
	"errors"
	"io"
	"os"
	"slices"
	"strings"

	"go.etcd.io/bbolt"

	"github.com/edgeauth/edgeauth/internal/secret"
)

var (
	// registryBuckets hold what has been registered.
	registryBuckets = []string{
		clients.bucket, handles.bucket, resources.bucket, resourceURIs.bucket, users.bucket, trustedIssuers.bucket,
		enrolments.bucket, maxExpiries.bucket, revokedKeys.bucket, counters.bucket,
	}
	// historyBuckets hold what has been granted, consumed or revoked.
	historyBuckets = []string{
		grants.bucket, reservedRequests.bucket, references.bucket, consumedAssertions.bucket,
		revokedFamilies.bucket, revokedTokens.bucket,
	}
	// sharedBuckets move into a cluster, and are copied out of it for a backup.
	sharedBuckets = slices.Concat(registryBuckets, historyBuckets)
)

// WriteTo writes a file with all records, while others continue to use the store.
// For a cluster too, the result is the file of a single node.
func (s *Store) WriteTo(w io.Writer) (written int64, err error) { return s.writeTo(w) }

func (c *cluster) writeTo(w io.Writer) (int64, error) {
	path := c.file.path + "." + secret.Text(6) + ".new"
	defer func() { _ = os.Remove(path) }()
	if err := Create(path); err != nil {
		return 0, err
	}
	scratch, err := Open(path)
	if err != nil {
		return 0, err
	}
	defer func() { _ = scratch.Close() }()
	if err := c.copyTo(scratch.file); err != nil {
		return 0, err
	}
	return scratch.writeTo(w)
}

var errRegistryChanged = errors.New("registrations keep changing while the cluster is being copied; try again")

// copyTo copies the registry as it was at one moment, and all that was consumed or revoked before the call.
func (c *cluster) copyTo(target *file) (err error) {
	const attempts = 3
	for range attempts {
		err = target.update(c.tryCopy)
		if !errors.Is(err, errRegistryChanged) {
			break
		}
	}
	if err != nil {
		return err
	}
	found, _, err := c.readIdentity() // last, since the version is raised before a record needs it
	if err != nil {
		return c.unavailable(err)
	}
	return target.raiseVersion(found.Version)
}

func (c *cluster) tryCopy(into transaction) error {
	before, err := c.get(updateOrderKey)
	if err != nil {
		return err
	}
	if err := c.copyBuckets(into, registryBuckets); err != nil {
		return err
	}
	after, err := c.get(updateOrderKey)
	if err != nil {
		return err
	}
	if after.Revision != before.Revision {
		return errRegistryChanged
	}
	if err := c.copyBuckets(into, historyBuckets); err != nil {
		return err
	}
	return putKeyCheck(into, c.aead())
}

func (c *cluster) copyBuckets(into transaction, buckets []string) error {
	return eachRow(c, buckets, func(bucket string, r row) error { return putRow(into, bucket, r) })
}

// eachRow visits the rows of several buckets, with a transaction for each bucket.
func eachRow(s storage, buckets []string, visit func(bucket string, r row) error) error {
	for _, bucket := range buckets {
		err := s.view(func(tx transaction) error {
			return tx.each(bucket, func(r row) error { return visit(bucket, r) })
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// Check decrypts every record.
func (s *Store) Check() error {
	local, err := s.file.recordBuckets()
	if err != nil {
		return err
	}
	if err := checkRecords(s.file, local); err != nil {
		return err
	}
	return checkRecords(s, s.remoteBuckets())
}

func checkRecords(s storage, buckets []string) error {
	return eachRow(s, buckets, func(bucket string, r row) error {
		records := table[json.RawMessage]{bucket: bucket, noun: "in " + bucket + ", the record"}
		_, err := records.decrypt(s, r.name, r.ciphertext)
		return err
	})
}

// recordBuckets lists the file's buckets that hold encrypted records.
func (f *file) recordBuckets() (buckets []string, err error) {
	err = f.read(func(tx fileTx) error {
		return tx.bolt.ForEach(func(name []byte, _ *bbolt.Bucket) error {
			bucket := string(name)
			isIndex := strings.HasSuffix(bucket, indexSuffix) || strings.HasSuffix(bucket, countsSuffix)
			if bucket != metaBucket && !isIndex {
				buckets = append(buckets, bucket)
			}
			return nil
		})
	})
	return buckets, err
}

// Counts are the numbers of records in a store, and its size.
type Counts struct {
	Clients, Resources, Users, TrustedIssuers, Grants, RevokedTokens int
	Bytes                                                            int64
}

// Counts counts the records without decrypting them. In a cluster the result can be a second or two old.
func (s *Store) Counts() (counts Counts, err error) {
	err = s.view(func(tx transaction) (err error) {
		counts = Counts{
			Clients:        tx.count(clients.bucket),
			Resources:      tx.count(resources.bucket),
			Users:          tx.count(users.bucket),
			TrustedIssuers: tx.count(trustedIssuers.bucket),
			Grants:         tx.count(grants.bucket),
			RevokedTokens:  tx.count(revokedTokens.bucket),
		}
		counts.Clients -= counts.Resources // each resource has an account among the clients
		counts.Bytes, err = tx.size()
		return err
	})
	return counts, err
}
