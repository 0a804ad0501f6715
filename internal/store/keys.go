package store

import (
	"crypto/x509"
	"time"

	"github.com/edgeauth/edgeauth/core"
)

// A keyRecord holds a public key or a symmetric one.
type keyRecord struct {
	ID        string         `json:"id,omitempty"`
	Algorithm core.Algorithm `json:"algorithm"`
	SPKI      []byte         `json:"spki,omitempty"`
	Secret    []byte         `json:"secret,omitempty"`
}

// A keyConverter converts all the keys of one record, and keeps the first error. It converts nil to nil.
type keyConverter struct{ err error }

func (c *keyConverter) record(key *core.Key) *keyRecord {
	if key == nil || c.err != nil {
		return nil
	}
	record := &keyRecord{ID: key.ID(), Algorithm: key.Algorithm(), Secret: key.Secret()}
	if !key.IsSecret() {
		record.SPKI, c.err = x509.MarshalPKIXPublicKey(key.Public())
	}
	return record
}

func (c *keyConverter) key(record *keyRecord) (key *core.Key) {
	if record == nil || c.err != nil {
		return nil
	}
	if record.Secret != nil {
		key, c.err = core.NewSecretKey(record.ID, record.Algorithm, record.Secret)
		return key
	}
	public, err := x509.ParsePKIXPublicKey(record.SPKI)
	if err != nil {
		c.err = err
		return nil
	}
	key, c.err = core.NewPublicKey(record.ID, record.Algorithm, public)
	return key
}

func (c *keyConverter) records(keys []*core.Key) (records []*keyRecord) {
	for _, key := range keys {
		records = append(records, c.record(key))
	}
	return records
}

func (c *keyConverter) keys(records []*keyRecord) (keys []*core.Key) {
	for _, record := range records {
		keys = append(keys, c.key(record))
	}
	return keys
}

type scheduledRecord struct {
	Key     *keyRecord `json:"key"`
	Created time.Time  `json:"created"`
	Starts  time.Time  `json:"starts,omitzero"`
	Ends    time.Time  `json:"ends,omitzero"`
	Retires time.Time  `json:"retires,omitzero"`
}

func (c *keyConverter) scheduleRecords(schedule core.KeySchedule) (records []scheduledRecord) {
	for _, k := range schedule {
		records = append(records, scheduledRecord{c.record(k.Key), k.Created, k.Starts, k.Ends, k.Retires})
	}
	return records
}

func (c *keyConverter) schedule(records []scheduledRecord) (schedule core.KeySchedule) {
	for _, r := range records {
		schedule = append(schedule, core.ScheduledKey{
			Key:     c.key(r.Key),
			Created: r.Created,
			Starts:  r.Starts,
			Ends:    r.Ends,
			Retires: r.Retires,
		})
	}
	return schedule
}
