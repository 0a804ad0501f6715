package store

import (
	"errors"
	"slices"

	"github.com/edgeauth/edgeauth/internal/natskv"
	"github.com/edgeauth/edgeauth/internal/secret"
)

// hasRecords leaves out what a node writes by merely starting.
func (f *file) hasRecords() (has bool, err error) {
	err = f.read(func(tx fileTx) error {
		has = slices.ContainsFunc(sharedBuckets, func(bucket string) bool {
			return bucket != counters.bucket && bucket != horizons.bucket && tx.count(bucket) > 0
		})
		return nil
	})
	return has, err
}

// found copies the file into a bucket whose identity has that revision. No node
// uses the copy until the last write, and each write fails once another move has taken over.
func (s *Store) found(revision uint64) (id string, err error) {
	version, err := s.file.version()
	if err != nil {
		return "", err
	}
	c, id := s.cluster, secret.Text(12)
	claim := func(whole bool) (err error) {
		write := natskv.Write{Key: identityKey, If: identityKey, Revision: revision}
		if write.Value, err = identities.seal(s, identityKey, &identity{version, id, whole}); err == nil {
			revision, err = c.state.Commit(write)
		}
		return err
	}
	var waiting []natskv.Write
	flush := func() error {
		waiting[0].If, waiting[0].Revision = identityKey, revision
		_, err := c.state.Commit(waiting...)
		waiting = nil
		return err
	}
	add := func(bucket string, r row) (err error) {
		if len(r.name) > maxNameBytes {
			return misfitf("among the %s, %.80q is too long: in a cluster, a name has %d bytes at most", bucket, r.name, maxNameBytes)
		}
		if len(waiting) >= writesPerPart {
			err = flush()
		}
		waiting = append(waiting, c.writesOf(bucket, r, 0, "")...)
		return err
	}
	for _, step := range []func() error{
		func() error {
			if err := c.state.Check(c.stateShape()); !errors.Is(err, natskv.ErrNoBucket) {
				return err
			}
			return c.state.Create(c.stateShape())
		},
		func() error { return memberships.write(s, onlyRecord, &membership{ID: id}) },
		func() error { return claim(false) },
		func() error { return c.state.DropBefore(revision) },
		func() error { return s.eachToMove(add) },
		flush,
		func() error { return claim(true) },
	} {
		if err := step(); err != nil {
			return "", err
		}
	}
	return id, nil
}

func (s *Store) eachToMove(visit func(bucket string, r row) error) error {
	keys, err := keystores.seal(s, onlyRecord, new(keystoreRecord(s.cluster.Keys)))
	if err == nil {
		err = visit(keystores.bucket, row{name: onlyRecord, sealed: keys})
	}
	for i := 0; i < len(sharedBuckets) && err == nil; i++ {
		err = s.file.view(func(tx transaction) error {
			return tx.each(sharedBuckets[i], func(r row) error { return visit(sharedBuckets[i], r) })
		})
	}
	return err
}

// handOver makes the node a member, and in the same write drops what the cluster now has.
func (s *Store) handOver() error {
	return s.file.write(func(tx fileTx) error {
		err := memberships.put(s, tx, onlyRecord, &membership{ID: s.cluster.id, Joined: true})
		for _, bucket := range sharedBuckets {
			for _, name := range []string{bucket, bucket + indexSuffix, bucket + countsSuffix} {
				if tx.bolt.Bucket([]byte(name)) != nil {
					err = errors.Join(err, tx.bolt.DeleteBucket([]byte(name)))
				}
			}
		}
		return err
	})
}
