package store

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/lru"
	"github.com/edgeauth/edgeauth/internal/natskv"
	"github.com/edgeauth/edgeauth/internal/secret"
)

// A membership keeps a node from ever going by a state that lacks what it has once known.
type membership struct {
	// ID is the cluster's. Until Joined, it is that of a move which this directory has begun.
	ID     string `json:"id,omitempty"`
	Joined bool   `json:"joined,omitempty"`
	// Borrowed is set if the keystore has come from another node, so that the state must be there already.
	Borrowed bool `json:"borrowed,omitempty"`
}

// An identity heads a cluster's state.
type identity struct {
	Version int    `json:"version"`
	ID      string `json:"id"`
	// Whole is false while a move is under way.
	Whole bool `json:"whole"`
}

var (
	memberships = table[membership]{bucket: "membership", noun: "membership", local: true}
	identities  = table[identity]{bucket: "cluster", noun: "identity"}
)

// A misfit is a fault that waiting does not mend.
type misfit struct{ error }

func misfitf(format string, args ...any) error { return misfit{fmt.Errorf(format, args...)} }

func isMisfit(err error) bool {
	_, is := errors.AsType[misfit](err)
	return is || errors.Is(err, natskv.ErrWrongShape) || errors.Is(err, natskv.ErrOldServer) || errors.Is(err, errCorrupt)
}

func (s *Store) membership() (membership, error) {
	member, err := memberships.read(s, onlyRecord)
	if errors.Is(err, core.ErrNotFound) {
		return membership{}, nil
	}
	if err != nil {
		return membership{}, err
	}
	return *member, nil
}

// Borrow notes that the file is new, and its keystore another node's.
func (s *Store) Borrow() error { return memberships.write(s, onlyRecord, &membership{Borrowed: true}) }

// InCluster reports whether the state that goes with this file lies in a cluster.
func (s *Store) InCluster() (bool, error) {
	member, err := s.membership()
	return member.Joined || member.Borrowed, err
}

// StandAlone gives up a move that was cut short, since the file is about to change.
func (s *Store) StandAlone() error {
	if member, err := s.membership(); err != nil || member == (membership{}) {
		return err
	}
	return s.file.update(func(tx transaction) error { return memberships.remove(tx, onlyRecord) })
}

// Join has the store keep its records in a cluster, which the first node founds.
// A node that has joined before does not need the cluster to be reachable.
func (s *Store) Join(config ClusterConfig) error {
	member, err := s.membership()
	if err != nil {
		return err
	}
	if config.Move && (member.Joined || member.Borrowed) {
		return errors.New("this directory has no state of its own to move: it belongs to a cluster already")
	}
	conn, err := natskv.Connect(config.NATS)
	if err != nil {
		return fmt.Errorf("connecting to NATS: %w", err)
	}
	ctx, stop := context.WithCancel(context.Background())
	c := &cluster{
		ClusterConfig: config,
		conn:          conn,
		state:         conn.Bucket(config.Bucket),
		proofs:        conn.Bucket(config.Bucket + "_proofs"),
		id:            member.ID,
		heartbeat:     heartbeat{key: heartbeatKeys + secret.Text(9)},
		stop:          stop,
	}
	s.cluster, s.records, c.counts.byPrefix = c, c, lru.New[string, datedCount](1024)
	// Inherited, since a requester may have its cursor from another node.
	s.revoked.names, s.revoked.list = map[string]struct{}{}, &core.RevocationList{Inherited: true}
	announced := make(chan struct{}, 1)
	err = c.state.OnChange(func() {
		select {
		case announced <- struct{}{}:
		default:
		}
	})
	if err != nil {
		return err
	}
	if err := s.makeContact(member); err != nil {
		return err
	}
	c.running.Go(func() { s.follow(ctx, announced) })
	if !c.LocalReplay {
		c.running.Go(func() { c.watchProofs(ctx) })
	}
	return nil
}

func (s *Store) makeContact(member membership) error {
	if member.Joined {
		err := s.renewLease()
		if err == nil && s.ClusterProblem() != nil { // a long list of revocations has outlasted the lease
			err = s.renewLease()
		}
		if isMisfit(err) {
			return err
		}
		return nil
	}
	// Servers that have just been started need a moment to elect their leaders.
	const patience = 10 * time.Second
	for began := time.Now(); ; time.Sleep(lookEvery) {
		err := s.enter()
		if err == nil {
			if err = s.renewLease(); err == nil {
				err = s.renewLease()
			}
		}
		if err == nil {
			return s.ClusterProblem()
		}
		if isMisfit(err) || time.Since(began) > patience {
			return fmt.Errorf("joining the cluster: %w", err)
		}
	}
}

func (s *Store) enter() error {
	c := s.cluster
	member, err := s.membership()
	if err != nil || member.Joined {
		return err
	}
	var found identity
	var revision uint64
	if err = c.state.Check(c.stateShape()); err == nil {
		found, revision, err = s.readIdentity()
	}
	if err != nil && !errors.Is(err, natskv.ErrNoBucket) {
		return err
	}
	hasOwn, err := s.file.hasRecords()
	switch {
	case err != nil:
	case found.Whole && hasOwn && found.ID != member.ID:
		err = misfitf("%s has records of its own, and the bucket %s holds a state already; to join that and drop these, move the file away, or else set another cluster.bucket", s.file.path, c.Bucket)
	case found.Whole:
	case member.Borrowed:
		err = misfitf(`the bucket %s holds no state for this keystore; start the first node, or finish "edgeauth cluster move" there`, c.Bucket)
	case !c.Move && (hasOwn || found.ID != "" && found.ID != member.ID):
		err = misfitf(`this node's state is not in the cluster yet; run "edgeauth cluster move"`)
	default:
		found.ID, err = s.found(revision)
	}
	if err != nil {
		return err
	}
	c.id = found.ID
	return s.handOver()
}

// readIdentity returns the zero value for an empty bucket.
func (s *Store) readIdentity() (identity, uint64, error) {
	entry, err := s.cluster.state.Get(identityKey)
	if err != nil || len(entry.Value) == 0 {
		return identity{}, entry.Revision, err
	}
	found, err := identities.open(s, identityKey, entry.Value)
	if err != nil {
		return identity{}, 0, misfitf("the bucket %s belongs with another keystore; a node joins with a copy of the first one's", s.cluster.Bucket)
	}
	if found.Version > newestVersion {
		return identity{}, 0, misfit{errNewerVersion("the bucket "+s.cluster.Bucket, found.Version)}
	}
	return *found, entry.Revision, nil
}

func (s *Store) checkIdentity() error {
	found, _, err := s.readIdentity()
	if err == nil && (found.ID != s.cluster.id || !found.Whole) {
		return s.cluster.errLost()
	}
	return err
}

func (c *cluster) errLost() error {
	return misfitf("the bucket %s does not hold the state that this node has joined; mend NATS, or restore a backup into a new directory", c.Bucket)
}

// prepareBuckets checks both buckets before the first contact, and creates or adjusts that of proofs.
func (c *cluster) prepareBuckets() error {
	err := c.state.Check(c.stateShape())
	if errors.Is(err, natskv.ErrNoBucket) {
		return c.errLost()
	}
	if err == nil {
		err = c.proofs.RaiseAge(c.ProofLife)
	}
	if err == nil {
		err = c.proofs.Check(c.proofsShape())
	}
	if errors.Is(err, natskv.ErrNoBucket) {
		return c.proofs.Create(c.proofsShape())
	}
	return err
}
