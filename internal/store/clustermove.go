package store

import (
	"errors"
	"slices"

	"github.com/edgeauth/edgeauth/internal/natskv"
	"github.com/edgeauth/edgeauth/internal/secret"
)

// hasRecords reports whether the file has records to move. It ignores those that a node writes by merely starting.
func (f *file) hasRecords() (has bool, err error) {
	err = f.read(func(tx fileTx) error {
		has = slices.ContainsFunc(sharedBuckets, func(bucket string) bool {
			return bucket != counters.bucket && bucket != maxExpiries.bucket && tx.count(bucket) > 0
		})
		return nil
	})
	return has, err
}

// A move copies a node's file into a cluster's bucket. No node uses the copy until the last write marks it
// as complete. Each write depends on the revision of the identity, so it fails once another move has taken over.
type move struct {
	cluster  *cluster
	identity identity
	revision uint64
	pending  []natskv.Write
}

// createState moves the file into a bucket whose identity has that revision, and returns the new state's ID.
func (c *cluster) createState(revision uint64) (string, error) {
	version, err := c.file.version()
	if err != nil {
		return "", err
	}
	if err := c.ensureStateBucket(); err != nil {
		return "", err
	}
	id := secret.Text(12)
	if err := memberships.write(c.file, singleRecord, &membership{ID: id}); err != nil {
		return "", err
	}
	m := &move{cluster: c, identity: identity{Version: version, ID: id}, revision: revision}
	if err := m.run(); err != nil {
		return "", err
	}
	return id, nil
}

func (c *cluster) ensureStateBucket() error {
	err := c.state.Check(c.stateShape())
	if errors.Is(err, natskv.ErrNoBucket) {
		return c.state.Create(c.stateShape())
	}
	return err
}

func (m *move) run() error {
	c := m.cluster
	if err := m.writeIdentity(); err != nil {
		return err
	}
	if err := c.state.DropBefore(m.revision); err != nil { // what an interrupted move has left
		return err
	}
	keys, err := keystores.encrypt(c, singleRecord, new(keystoreRecord(c.Keys)))
	if err != nil {
		return err
	}
	if err := m.add(keystores.bucket, row{name: singleRecord, ciphertext: keys}); err != nil {
		return err
	}
	if err := eachRow(c.file, sharedBuckets, m.add); err != nil {
		return err
	}
	if err := m.flush(); err != nil {
		return err
	}
	m.identity.Complete = true
	return m.writeIdentity()
}

func (m *move) writeIdentity() error {
	value, err := identities.encrypt(m.cluster, identityKey, &m.identity)
	if err != nil {
		return err
	}
	write := natskv.Write{Key: identityKey, Value: value, If: identityKey, Revision: m.revision}
	m.revision, err = m.cluster.state.Commit(write)
	return err
}

// add flushes before it appends, so that the last flush always has something to write.
func (m *move) add(bucket string, r row) error {
	if len(r.name) > maxNameBytes {
		const format = "among the %s, %.80q is too long: in a cluster, a name has %d bytes at most"
		return permanentErrorf(format, bucket, r.name, maxNameBytes)
	}
	if len(m.pending) >= writesPerPart {
		if err := m.flush(); err != nil {
			return err
		}
	}
	m.pending = append(m.pending, m.cluster.writesOf(bucket, r, 0, "")...)
	return nil
}

func (m *move) flush() error {
	m.pending[0].If = identityKey
	m.pending[0].Revision = m.revision
	_, err := m.cluster.state.Commit(m.pending...)
	m.pending = nil
	return err
}

// handOver makes the node a member of a cluster, and in the same write deletes the buckets that the cluster now has.
func (f *file) handOver(clusterID string) error {
	return f.write(func(tx fileTx) error {
		if err := memberships.put(f, tx, singleRecord, &membership{ID: clusterID, Joined: true}); err != nil {
			return err
		}
		for _, bucket := range sharedBuckets {
			for _, name := range []string{bucket, bucket + indexSuffix, bucket + countsSuffix} {
				if tx.bolt.Bucket([]byte(name)) == nil {
					continue
				}
				if err := tx.bolt.DeleteBucket([]byte(name)); err != nil {
					return err
				}
			}
		}
		return nil
	})
}
