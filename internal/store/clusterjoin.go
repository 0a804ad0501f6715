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

// An identity describes the state in a cluster's bucket.
type identity struct {
	Version int    `json:"version"`
	ID      string `json:"id"`
	// Complete is false while a move is under way.
	Complete bool `json:"whole"`
}

var identities = table[identity]{bucket: "cluster", noun: "identity"}

// A permanentError needs an operator. Waiting and trying again does not fix it.
type permanentError struct{ error }

func permanentErrorf(format string, args ...any) error {
	return permanentError{fmt.Errorf(format, args...)}
}

func isPermanent(err error) bool {
	if _, ok := errors.AsType[permanentError](err); ok {
		return true
	}
	return errors.Is(err, natskv.ErrWrongShape) || errors.Is(err, natskv.ErrOldServer) || errors.Is(err, errCorrupt)
}

// Join makes the store keep its records in a cluster. The first node creates the cluster's state.
// A node that has joined before does not need the cluster to be reachable.
func (s *Store) Join(config ClusterConfig) error {
	member, err := s.file.membership()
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
		file:          s.file,
		revoked:       &s.revoked,
		conn:          conn,
		state:         conn.Bucket(config.Bucket),
		proofs:        conn.Bucket(config.Bucket + "_proofs"),
		id:            member.ID,
		counts:        largeCounts{byPrefix: lru.New[string, datedCount](1024)},
		heartbeat:     heartbeat{key: heartbeatKeys + secret.Text(9)},
		stop:          stop,
	}
	s.backend = c
	s.revoked.names = map[string]struct{}{}
	// The list is Inherited, since a requester may have its cursor from another node.
	s.revoked.list = &core.RevocationList{Inherited: true}
	return c.start(ctx, member)
}

// start makes the first contact, and starts the background work.
func (c *cluster) start(ctx context.Context, member membership) error {
	announced := make(chan struct{}, 1)
	err := c.state.OnChange(func() {
		select {
		case announced <- struct{}{}:
		default:
		}
	})
	if err != nil {
		return err
	}
	connect := c.joinFirstTime
	if member.Joined {
		connect = c.rejoin
	}
	if err := connect(); err != nil {
		return err
	}
	c.running.Go(func() { c.follow(ctx, announced) })
	if !c.LocalReplay {
		c.running.Go(func() { c.watchProofs(ctx) })
	}
	return nil
}

// rejoin tries to get a lease. Only a permanent error keeps the node from starting, since follow tries again.
func (c *cluster) rejoin() error {
	err := c.renewLease()
	if err == nil && c.checkLease() != nil { // reading a long list of revocations took longer than the lease
		err = c.renewLease()
	}
	if isPermanent(err) {
		return err
	}
	return nil
}

// joinFirstTime tries for a while, because servers that have just started need to elect their leaders.
func (c *cluster) joinFirstTime() error {
	const timeout = 10 * time.Second
	began := time.Now()
	for {
		err := c.tryJoin()
		if err == nil {
			return c.checkLease()
		}
		if isPermanent(err) || time.Since(began) > timeout {
			return fmt.Errorf("joining the cluster: %w", err)
		}
		time.Sleep(pollEvery)
	}
}

func (c *cluster) tryJoin() error {
	if err := c.becomeMember(); err != nil {
		return err
	}
	// The first renewal reads all revocations, which can take longer than the lease. So a second follows.
	if err := c.renewLease(); err != nil {
		return err
	}
	return c.renewLease()
}

func (c *cluster) becomeMember() error {
	member, err := c.file.membership()
	if err != nil {
		return err
	}
	if member.Joined {
		return nil
	}
	id, err := c.findOrCreateState(member)
	if err != nil {
		return err
	}
	c.id = id
	return c.file.handOver(id)
}

// findOrCreateState returns the ID of the state that the node is to join.
func (c *cluster) findOrCreateState(member membership) (string, error) {
	found, revision, err := c.inspectIdentity()
	if err != nil && !errors.Is(err, natskv.ErrNoBucket) {
		return "", err
	}
	hasOwnRecords, err := c.file.hasRecords()
	if err != nil {
		return "", err
	}
	isOwnMove := found.ID == member.ID
	isOtherMove := found.ID != "" && !isOwnMove
	switch {
	case found.Complete && hasOwnRecords && !isOwnMove:
		const format = "%s has records of its own, and the bucket %s holds a state already; " +
			"to join that and drop these, move the file away, or set another cluster.bucket"
		return "", permanentErrorf(format, c.file.path, c.Bucket)
	case found.Complete:
		return found.ID, nil
	case member.Borrowed:
		const format = "the bucket %s holds no state for this keystore; " +
			`start the first node, or finish "edgeauth cluster move" there`
		return "", permanentErrorf(format, c.Bucket)
	case !c.Move && (hasOwnRecords || isOtherMove):
		return "", permanentErrorf(`this node's state is not in the cluster yet; run "edgeauth cluster move"`)
	}
	return c.createState(revision)
}

// inspectIdentity is readIdentity, after a check of the bucket's settings.
func (c *cluster) inspectIdentity() (identity, uint64, error) {
	if err := c.state.Check(c.stateShape()); err != nil {
		return identity{}, 0, err
	}
	return c.readIdentity()
}

// readIdentity returns the identity and its revision. The identity is the zero value for an empty bucket.
func (c *cluster) readIdentity() (identity, uint64, error) {
	entry, err := c.state.Get(identityKey)
	if err != nil || len(entry.Value) == 0 {
		return identity{}, entry.Revision, err
	}
	found, err := identities.decrypt(c, identityKey, entry.Value)
	if err != nil {
		const format = "the bucket %s belongs with another keystore; a node joins with a copy of the first one's"
		return identity{}, 0, permanentErrorf(format, c.Bucket)
	}
	if found.Version > newestVersion {
		return identity{}, 0, permanentError{errNewerVersion("the bucket "+c.Bucket, found.Version)}
	}
	return *found, entry.Revision, nil
}

// checkIdentity fails unless the bucket still holds the state that the node has joined.
func (c *cluster) checkIdentity() error {
	found, _, err := c.readIdentity()
	if err != nil {
		return err
	}
	if found.ID != c.id || !found.Complete {
		return c.errLost()
	}
	return nil
}

func (c *cluster) errLost() error {
	const format = "the bucket %s does not hold the state that this node has joined; " +
		"repair NATS, or restore a backup into a new directory"
	return permanentErrorf(format, c.Bucket)
}

// prepareBuckets checks both buckets before the first contact, and creates or adjusts that of proofs.
func (c *cluster) prepareBuckets() error {
	err := c.state.Check(c.stateShape())
	if errors.Is(err, natskv.ErrNoBucket) {
		return c.errLost()
	}
	if err != nil {
		return err
	}
	err = c.adjustProofsBucket()
	if errors.Is(err, natskv.ErrNoBucket) {
		return c.proofs.Create(c.proofsShape())
	}
	return err
}

func (c *cluster) adjustProofsBucket() error {
	if err := c.proofs.RaiseAge(c.ProofLife); err != nil {
		return err
	}
	return c.proofs.Check(c.proofsShape())
}
