package natskv

import (
	"encoding/json"
	"fmt"
	"slices"
	"time"
)

type streamState struct {
	Messages int64 `json:"messages"`
	Bytes    int64 `json:"bytes"`
}

// A replicaGroup is the Raft group of a stream, as its leader sees it.
type replicaGroup struct {
	Leader    string `json:"leader"`
	Followers []struct {
		Offline bool `json:"offline"`
		// Silence is how long ago the leader has heard from it. It is zero if the leader never has.
		Silence time.Duration `json:"active"`
	} `json:"replicas"`
}

// A Report is what a bucket's leader says about it at one moment.
type Report struct {
	// Time is by the leader's clock.
	Time time.Time

	stream string
	config streamConfig
	state  streamState
	group  replicaGroup
}

// Check is Inspect without the report.
func (b *Bucket) Check(shape Shape) error {
	_, err := b.Inspect(shape)
	return err
}

// Inspect returns ErrWrongShape if the bucket has a setting with which it could lose an entry, or could not store one.
func (b *Bucket) Inspect(shape Shape) (*Report, error) {
	if version := b.conn.current.Load().ConnectedServerVersion(); isOld(version) {
		return nil, fmt.Errorf("the NATS server has version %s, and %w", version, ErrOldServer)
	}
	info, err := b.info()
	if err != nil {
		return nil, err
	}
	var config streamConfig
	if err := json.Unmarshal(info.Config, &config); err != nil {
		return nil, err
	}
	if fault := config.fault(shape, b.prefix+">"); fault != "" {
		return nil, fmt.Errorf("the NATS stream %s %w: it %s", b.stream, ErrWrongShape, fault)
	}
	return &Report{
		Time:   info.Time,
		stream: b.stream,
		config: config,
		state:  info.State,
		group:  info.Cluster,
	}, nil
}

// fault describes the first wrong setting, or returns "".
// It allows max_msgs and max_bytes, since under the discard policy new they refuse a write and delete nothing.
func (c *streamConfig) fault(shape Shape, subject string) string {
	holdsRecords := shape.Age == 0
	switch {
	case c.Replicas < shape.Replicas:
		return fmt.Sprintf("has %d replicas, and needs %d", c.Replicas, shape.Replicas)
	case c.Retention != "limits":
		return fmt.Sprintf("has the retention %s, which deletes entries early, and needs limits", c.Retention)
	case c.Storage != "file":
		return fmt.Sprintf("has %s storage, and needs file storage", c.Storage)
	case c.PersistMode == "async":
		return "has the persist_mode async, which acknowledges a write before it is on disk"
	case c.Discard != "new":
		return fmt.Sprintf("has the discard policy %s, and needs the discard policy new", c.Discard)
	case c.History != 1:
		return fmt.Sprintf("has a max_msgs_per_subject of %d, and needs one message per subject", c.History)
	case c.MaxAge != 0 && c.MaxAge < shape.Age:
		return fmt.Sprintf("has a max_age of %v, and needs %v", c.MaxAge, shape.Age)
	case c.Mirror != nil || len(c.Sources) > 0:
		return "has a mirror or sources, whose entries would replace its own"
	case c.Transform != nil:
		return "has a subject_transform, which stores an entry under another key"
	case !slices.Contains(c.Subjects, subject):
		return fmt.Sprintf("needs %s among its subjects", subject)
	case c.Sealed || c.NoAck || c.Counter:
		return "has sealed, no_ack or allow_msg_counter, with which no write succeeds"
	case holdsRecords && c.DiscardPerSubject:
		return "has discard_new_per_subject, with which no record can be changed"
	case holdsRecords && (c.MaxAge != 0 || !c.OwnLives || !c.Atomic || !c.Direct || !c.Rollup):
		return "needs no max_age, and allow_msg_ttl, allow_atomic, allow_direct and allow_rollup_hdrs"
	}
	return ""
}

// isOld reports whether a version lacks atomic batches, or is not known to check each write of a batch correctly.
func isOld(version string) bool {
	var major, minor int
	if _, err := fmt.Sscanf(version, "%d.%d", &major, &minor); err != nil {
		return false
	}
	return major < 2 || major == 2 && minor < 15
}

// CheckLimits returns an error if max_msgs or max_bytes has been lowered below what the bucket held at an
// earlier report, which may be nil. NATS then deletes the oldest entries, whatever the discard policy is.
func (r *Report) CheckLimits(earlier *Report) error {
	if earlier == nil {
		return nil
	}
	cuts := func(limit, earlierLimit, held int64) bool { return limit > 0 && limit != earlierLimit && limit < held }
	if cuts(r.config.MaxMessages, earlier.config.MaxMessages, earlier.state.Messages) ||
		cuts(r.config.MaxBytes, earlier.config.MaxBytes, earlier.state.Bytes) {
		return fmt.Errorf("the NATS stream %s has lost entries to a lower max_msgs or max_bytes", r.stream)
	}
	return nil
}

// QuorumAge is how long before the report the leader had heard from a majority of the replicas, itself included.
// It is false if there is no leader, or no such majority.
func (r *Report) QuorumAge() (time.Duration, bool) {
	if r.config.Replicas == 1 && len(r.group.Followers) == 0 {
		return 0, true
	}
	var silences []time.Duration
	for _, follower := range r.group.Followers {
		if !follower.Offline && follower.Silence > 0 {
			silences = append(silences, follower.Silence)
		}
	}
	needed := max(r.config.Replicas, len(r.group.Followers)+1) / 2
	if r.group.Leader == "" || needed == 0 || len(silences) < needed {
		return 0, false
	}
	slices.Sort(silences)
	return silences[needed-1], true
}
