package store

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/edgeauth/edgeauth/internal/natskv"
	"github.com/edgeauth/edgeauth/internal/wire/b64"
	"github.com/edgeauth/edgeauth/internal/wire/strictcbor"
)

// The keys of a cluster's bucket, and the beginnings of keys.
const (
	identityKey = "cluster"
	// Every node follows these keys. Once it reads its own heartbeat among them, it has heard all that came before.
	followedKeys  = "followed."
	heartbeatKeys = followedKeys + "heartbeat."
	// pulseKey is the heartbeat that the nodes of earlier versions share.
	pulseKey = followedKeys + "pulse"
	// A probe shows that a full bucket has room again. Nothing reads it.
	probeKeys = "probe."
	// turnKey is swapped by every update, which puts them in one order.
	turnKey = "turn"
	// Records lie at watched or stored, their bucket and their name.
	watchedKeys = followedKeys + "watched."
	storedKeys  = "stored."
	// An expiring record has a second key of bucket, owner and name, to be counted by.
	ownedKeys = "owned."
	// A deleted record has one too, since its marker would else be counted.
	removedKeys = "removed."
	// A large update's records count once there is a key with its ID.
	wholeKeys = "whole."
)

// maxNameBytes keeps a key within the 4 KiB of a NATS protocol line. A longer one would close the connection.
const maxNameBytes = 2048

// present is the value of a key that says all by being there.
var present = []byte{1}

var watchedBuckets = []string{revokedTokens.bucket, revokedFamilies.bucket, keystores.bucket}

func recordKeys(bucket string) string {
	if slices.Contains(watchedBuckets, bucket) {
		return watchedKeys + bucket + "."
	}
	return storedKeys + bucket + "."
}

func keysOfOwner(bucket, owner string) string {
	hash := sha256.Sum256([]byte(owner))
	return ownedKeys + bucket + "." + b64.Encode(hash[:12]) + "."
}

// nameInKey begins with a sign, since a name may be empty and a key's part may not.
func nameInKey(name string) string { return "=" + b64.Encode([]byte(name)) }

func nameOfKey(key string) string {
	name, _ := b64.Decode(key[strings.LastIndexByte(key, '=')+1:]) // with another name, the record does not decrypt
	return string(name)
}

// An envelope is the value of a record's key. Sealed is as it would be in a file.
type envelope struct {
	Sealed  []byte `cbor:"1,keyasint"`
	Owner   []byte `cbor:"2,keyasint,omitempty"`
	Expires int64  `cbor:"3,keyasint,omitempty"`
	PartOf  string `cbor:"4,keyasint,omitempty"`
	// Lasts is the latest expiry that the record has had.
	Lasts int64 `cbor:"5,keyasint,omitempty"`
}

func (e envelope) tenure() tenure {
	if e.Expires == 0 {
		return tenure{}
	}
	return tenure{string(e.Owner), time.Unix(e.Expires, 0)}
}

// openEnvelope returns the zero value for a key that is absent or deleted.
func openEnvelope(entry natskv.Entry) (e envelope, err error) {
	if len(entry.Value) == 0 {
		return e, nil
	}
	if e, err = strictcbor.Map[envelope](entry.Value); err != nil || len(e.Sealed) == 0 {
		return e, fmt.Errorf("the cluster's state %w (the key %.200s holds no record)", errCorrupt, entry.Key)
	}
	return e, nil
}

// lifeUntil is zero, which is for good, if there is no date.
func (c *cluster) lifeUntil(expires int64) time.Duration {
	const century = 100 * 365 * 24 * time.Hour // beyond it, the server's count of nanoseconds could overflow
	if expires == 0 {
		return 0
	}
	return min(max(time.Unix(expires, 0).Sub(c.Now()), 0), century) + keepExpired
}

// writesOf returns the write of a record, and then that of its owner's key if it has one.
//
// No value or deletion vanishes before the value that it has replaced would have. A server
// that recovers from a crash can find that one on its disk, and would take it for the latest.
func (c *cluster) writesOf(bucket string, r row, lasts int64, partOf string) []natskv.Write {
	e := envelope{Sealed: r.sealed, PartOf: partOf, Lasts: lasts}
	if r.isSet() {
		e.Owner, e.Expires = []byte(r.owner), max(r.expires.Unix(), 1)
		e.Lasts = max(lasts, e.Expires)
	}
	writes := []natskv.Write{{Key: recordKeys(bucket) + nameInKey(r.name), Life: c.lifeUntil(e.Lasts)}}
	if r.sealed != nil {
		writes[0].Value, _ = strictcbor.Marshal(e) // it holds nothing that could fail
	}
	if r.isSet() {
		writes = append(writes, natskv.Write{Key: keysOfOwner(bucket, r.owner) + nameInKey(r.name), Value: present, Life: c.lifeUntil(e.Expires)})
	}
	return writes
}

// uncount is for a key that only counts, where no harm is done if it comes back.
func uncount(key string) natskv.Write { return natskv.Write{Key: key, Life: time.Second} }
