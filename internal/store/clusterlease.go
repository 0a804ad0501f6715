package store

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/edgeauth/edgeauth/internal/natskv"
)

// Lease is how long after a heartbeat a node trusts the answers of the NATS leader, and its own copy of the keys.
//
// A node reads each record from the leader of the bucket. A leader that is cut off from the other servers keeps
// answering for some seconds, while they elect a new one and accept writes. So an answer alone does not prove that
// a record is current. A write does, since it needs a quorum. Once a second the node therefore writes a heartbeat,
// and reads all revocations and keys up to it. That gives it a lease, counted from when the heartbeat began.
// Followers wait 4 s or more before they start an election, so no newer data should exist within the lease.
//
// For example, a heartbeat begins at 12:00:00.0 and succeeds. At 12:00:00.5 the network separates the node and its
// leader from the other two servers. The next heartbeats get no quorum, so the lease ends at 12:00:03.0, and the
// node refuses every request that needs a record. The other servers elect a leader at about 12:00:04 or later.
// If an operator then removes a client there, this node cannot issue it a token from the old record.
//
// Most tokens can be verified without a record, from the copy of revocations and keys. The node continues
// to verify those until its last contact is older than ClusterConfig.StaleAfter.
const Lease = 3 * time.Second

const (
	heartbeatEvery = time.Second
	// heartbeatLife is how long the key of a node that has stopped stays in the bucket.
	heartbeatLife = time.Hour
)

// A contact is the last moment at which the leader had a quorum, and the node had read all writes before it.
// Its age is measured by the monotonic clock, so setting the date does not change it.
type contact struct {
	at time.Time
	// date is that moment by the servers' clock.
	date time.Time
	// link identifies the connection. A lease ends with it, since another server may lead to another leader.
	link uint32
}

// A heartbeat is the write by which a node learns, once a second, that there is a quorum.
//
// It also shows that the bucket has the history that the node has followed, since each node writes a key of its own,
// and only over the revision of its last write. For example, a node writes its key at revision 500 and is paused.
// NATS is restored from a copy that ends at 400, where that key is at 398. Another node revokes a token at 410, and
// the bucket goes on to 600. If the first node read on from 500, it would miss the revocation, and the bucket's
// latest revision gives no sign of that. But its write over 500 is refused, so it warns and reads from the start.
//
// Only Join and then follow use a heartbeat.
type heartbeat struct {
	key string
	// revision and date are those of the last write that is known to have been made.
	revision uint64
	date     time.Time
	// report is the latest report about the bucket.
	report *natskv.Report
	// renewed is when the last renewal of the lease has ended.
	renewed time.Time
}

var (
	errNoAnswer = errors.New("NATS has not answered for some seconds")
	errNoQuorum = errors.New("JetStream has no quorum")
)

// checkLease returns nil if the node holds a lease, and otherwise the reason why it does not.
func (c *cluster) checkLease() error {
	failure := c.failure.Load()
	if failure != nil && isPermanent(*failure) { // the leader answers, but its answers cannot be trusted
		return *failure
	}
	if last := c.contact.Load(); last != nil && last.link != c.conn.Link() {
		return *cmp.Or(failure, &natskv.ErrNoServer)
	}
	return c.checkContact(Lease)
}

// checkContact fails if the last contact is older than limit, or if the clock skew is too large.
func (c *cluster) checkContact(limit time.Duration) error {
	last := c.contact.Load()
	if last == nil || time.Since(last.at) > limit {
		return *cmp.Or(c.failure.Load(), &errNoAnswer)
	}
	serverNow := last.date.Add(time.Since(last.at))
	if skew := c.Now().Sub(serverNow).Abs(); skew > c.MaxSkew {
		const format = "this node's clock and that of NATS differ by %v, and the limit is %v"
		return fmt.Errorf(format, skew.Round(time.Second), c.MaxSkew)
	}
	return nil
}

func (c *cluster) isHeartbeatDue() bool {
	last := c.contact.Load()
	return last == nil || last.link != c.conn.Link() || time.Since(last.at) > heartbeatEvery-pollEvery/2
}

// renewLease renews the contact, or notes why it cannot.
func (c *cluster) renewLease() error {
	renewed, err := c.newContact()
	if err != nil {
		c.failure.Store(&err)
		return err
	}
	c.heartbeat.renewed = time.Now()
	c.contact.Store(renewed)
	c.failure.Store(nil)
	return nil
}

func (c *cluster) newContact() (*contact, error) {
	if c.contact.Load() == nil {
		if err := c.prepareBuckets(); err != nil {
			return nil, err
		}
	}
	began := time.Now()
	link := c.conn.Link()
	report, err := c.inspectState()
	if err != nil {
		return nil, err
	}
	previous := c.heartbeat.revision
	err = c.writeHeartbeat(report.Time)
	if c.wasInterrupted() {
		// The heartbeat vouches only for the history up to the previous one. A restored copy may end just after that.
		c.watch.rewind(previous)
	}
	if errors.Is(err, natskv.ErrFull) {
		c.noteFull(c.state, err)
		return c.contactWithoutWrite(report, began, link)
	}
	if err != nil {
		return nil, err
	}
	if err := c.checkIdentity(); err != nil {
		return nil, err
	}
	if err := c.readChangesUpTo(c.heartbeat.revision); err != nil {
		return nil, err
	}
	return &contact{at: began, date: report.Time, link: link}, nil
}

// wasInterrupted reports whether NATS could have been restored since the last renewal of the lease.
func (c *cluster) wasInterrupted() bool {
	last := c.contact.Load()
	hasReconnected := last != nil && last.link != c.conn.Link()
	return hasReconnected || c.failure.Load() != nil || time.Since(c.heartbeat.renewed) > Lease
}

// inspectState checks the settings of the state's bucket, which an operator can change at any time.
func (c *cluster) inspectState() (*natskv.Report, error) {
	report, err := c.state.Inspect(c.stateShape())
	if errors.Is(err, natskv.ErrNoBucket) && c.contact.Load() != nil {
		// The error is not permanent yet, since a server that is still starting may say so too.
		return nil, fmt.Errorf("%s: %w", c.errLost().Error(), err)
	}
	if err != nil {
		return nil, err
	}
	if err := report.CheckLimits(c.heartbeat.report); err != nil {
		c.Logger.Error("the cluster's state is incomplete; restore a backup", "cause", err)
	}
	c.heartbeat.report = report
	return report, nil
}

// writeHeartbeat writes the node's key over its last revision. date is the present time by the servers' clock.
func (c *cluster) writeHeartbeat(date time.Time) error {
	h := &c.heartbeat
	// The value is empty, so that nodes of every version pass over it as over a deleted key.
	write := natskv.Write{Key: h.key, Life: heartbeatLife, If: h.key, Revision: h.revision}
	revision, err := c.state.Commit(write)
	if errors.Is(err, natskv.ErrConflict) {
		if err := c.checkHistory(date); err != nil {
			return err
		}
		write.Revision = h.revision
		revision, err = c.state.Commit(write)
	}
	// An earlier heartbeat still waits for a quorum. Requests get this error, and must not take it for a conflict
	// of their own.
	if errors.Is(err, natskv.ErrConflict) {
		return errNoQuorum
	}
	if err != nil {
		return err
	}
	h.revision = revision
	h.date = date
	return nil
}

// checkHistory makes the node read from the start, unless its key is as the last heartbeat has left it.
func (c *cluster) checkHistory(date time.Time) error {
	h := &c.heartbeat
	found, err := c.state.Get(h.key)
	if err != nil || found.Revision == h.revision {
		return err
	}
	const consequence = "what was revoked or consumed since may count as valid again"
	switch {
	case found.Revision > h.revision: // a heartbeat that timed out has been stored after all
	case found.Revision == 0 && date.Sub(h.date) >= heartbeatLife-time.Minute:
		c.Logger.Warn("this node has written nothing for an hour, and cannot tell whether the cluster's bucket " +
			"has gone back to an earlier state; if it has, " + consequence)
	default:
		c.Logger.Warn("the cluster's bucket has gone back to an earlier state; " + consequence)
	}
	h.revision = found.Revision
	c.watch.rewind(0)
	c.completed.Clear()
	return nil
}

// contactWithoutWrite keeps reads working while the storage is full.
//
// A leader refuses a write without asking its followers, so the refusal shows no quorum. Instead the lease
// counts from when the leader says that it has last heard from a majority, which is about once a second.
func (c *cluster) contactWithoutWrite(report *natskv.Report, began time.Time, link uint32) (*contact, error) {
	age, hasQuorum := report.QuorumAge()
	if !hasQuorum || age >= Lease {
		return nil, errNoQuorum
	}
	if err := c.checkHistory(report.Time); err != nil {
		return nil, err
	}
	if err := c.checkIdentity(); err != nil {
		return nil, err
	}
	if err := c.readChanges(); err != nil {
		return nil, err
	}
	return &contact{at: began.Add(-age), date: report.Time.Add(-age), link: link}, nil
}
