package natskv

import (
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/nats-io/nats.go"
)

// A Bucket is safe for concurrent use. Its keys are NATS subjects, and its filters may end in ">".
type Bucket struct {
	conn                 *Conn
	name, stream, prefix string
}

// Bucket returns a handle for a bucket. It sends no request.
func (c *Conn) Bucket(name string) *Bucket {
	return &Bucket{c, name, "KV_" + name, "$KV." + name + "."}
}

// A Shape is the settings that a bucket must have.
type Shape struct {
	Replicas int
	// Age, if set, is how long every entry lasts at least. Otherwise each has its own time to live.
	Age time.Duration
	// Announced, if set, is the filter of the keys whose changes OnChange reports.
	Announced string
}

type streamConfig struct {
	Name       string        `json:"name"`
	Subjects   []string      `json:"subjects"`
	Storage    string        `json:"storage"`
	Discard    string        `json:"discard"`
	Replicas   int           `json:"num_replicas"`
	History    int           `json:"max_msgs_per_subject"`
	MaxAge     time.Duration `json:"max_age"`
	Rollup     bool          `json:"allow_rollup_hdrs"`
	DenyDelete bool          `json:"deny_delete"`
	Direct     bool          `json:"allow_direct"`
	OwnLives   bool          `json:"allow_msg_ttl"`
	Atomic     bool          `json:"allow_atomic"`
	Republish  republish     `json:"republish,omitzero"`

	// Create leaves these at their defaults.
	Retention         string     `json:"retention,omitempty"`
	PersistMode       string     `json:"persist_mode,omitempty"`
	MaxMessages       int64      `json:"max_msgs,omitempty"`
	MaxBytes          int64      `json:"max_bytes,omitempty"`
	DiscardPerSubject bool       `json:"discard_new_per_subject,omitempty"`
	Sealed            bool       `json:"sealed,omitempty"`
	NoAck             bool       `json:"no_ack,omitempty"`
	Counter           bool       `json:"allow_msg_counter,omitempty"`
	Transform         *struct{}  `json:"subject_transform,omitempty"`
	Mirror            *struct{}  `json:"mirror,omitempty"`
	Sources           []struct{} `json:"sources,omitempty"`
}

type republish struct {
	Source      string `json:"src"`
	Destination string `json:"dest"`
	HeadersOnly bool   `json:"headers_only"`
}

// The errors of Check that waiting does not fix.
var (
	ErrNoBucket   = errors.New("does not exist")
	ErrOldServer  = errors.New("version 2.15 or later is needed")
	ErrWrongShape = errors.New("is not set up as it must be")
)

func (b *Bucket) announcements() string { return "edgeauth." + b.name + ".changed.>" }

// Create succeeds if the same bucket is already there.
func (b *Bucket) Create(shape Shape) error {
	config := streamConfig{
		Name:       b.stream,
		Subjects:   []string{b.prefix + ">"},
		Storage:    "file",
		Discard:    "new",
		Replicas:   shape.Replicas,
		History:    1,
		MaxAge:     shape.Age,
		Rollup:     true,
		DenyDelete: true,
		Direct:     true,
		OwnLives:   shape.Age == 0,
		Atomic:     shape.Age == 0,
	}
	if shape.Announced != "" {
		config.Republish = republish{b.prefix + shape.Announced, b.announcements(), true}
	}
	if _, err := b.conn.request(apiMessage("STREAM.CREATE."+b.stream, config)); err != nil {
		return fmt.Errorf("creating the bucket %s with %d replicas: %w", b.name, shape.Replicas, err)
	}
	return b.Check(shape)
}

func (b *Bucket) info() (*reply, error) {
	info, err := b.conn.request(apiMessage("STREAM.INFO."+b.stream, struct{}{}))
	return info, b.explain(err)
}

func (b *Bucket) explain(err error) error {
	if codeOf(err) == noStream {
		return fmt.Errorf("the NATS bucket %s %w", b.name, ErrNoBucket)
	}
	return err
}

// RaiseAge makes a bucket keep its entries for at least that long, and leaves its other settings alone.
func (b *Bucket) RaiseAge(age time.Duration) error {
	info, err := b.info()
	if err != nil {
		return err
	}
	var has streamConfig
	if err := json.Unmarshal(info.Config, &has); err != nil {
		return err
	}
	if has.MaxAge == 0 || has.MaxAge >= age {
		return nil
	}
	var settings map[string]json.RawMessage // keeps the settings that streamConfig does not know
	if err := json.Unmarshal(info.Config, &settings); err != nil {
		return err
	}
	settings["max_age"] = strconv.AppendInt(nil, int64(age), 10)
	_, err = b.conn.request(apiMessage("STREAM.UPDATE."+b.stream, settings))
	return err
}

// Bytes is the size of one replica's entries.
func (b *Bucket) Bytes() (int64, error) {
	info, err := b.info()
	if err != nil {
		return 0, err
	}
	return info.State.Bytes, nil
}

// DropBefore deletes all entries below a revision.
func (b *Bucket) DropBefore(revision uint64) error {
	if revision <= 1 { // the server would take this as "delete all"
		return nil
	}
	_, err := b.conn.request(apiMessage("STREAM.PURGE."+b.stream, query{From: revision}))
	return err
}

// OnChange calls changed soon after an announced key changes. An announcement can be lost.
func (b *Bucket) OnChange(changed func()) error {
	return b.conn.subscribe(b.announcements(), func(*nats.Msg) { changed() })
}
