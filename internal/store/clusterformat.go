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

// The keys of a cluster's bucket, and the prefixes of keys.
const (
	identityKey = "cluster"
	// Every node follows these keys. Once it reads its own heartbeat among them, it has read all earlier writes.
	followedKeys  = "followed."
	heartbeatKeys = followedKeys + "heartbeat."
	// legacyHeartbeatKey is the heartbeat that the nodes of earlier versions share.
	legacyHeartbeatKey = followedKeys + "pulse"
	// A probe shows that a full bucket has room again. Nothing reads it.
	probeKeys = "probe."
	// updateOrderKey is written by every update, which puts them in one order. Its value may be indexMark.
	updateOrderKey = "turn"
	// A record's key is one of these two prefixes, its bucket and its name.
	watchedKeys = followedKeys + "watched."
	storedKeys  = "stored."
	// An expiring record has a second key of bucket, owner and name, by which an owner's records are counted.
	ownedKeys = "owned."
	// A deleted record has a second key too. NATS counts deleted keys, so these are subtracted.
	removedKeys = "removed."
	// A large update's records become visible once there is a key with its ID.
	completedKeys = "whole."
)

// maxNameBytes keeps a key within the 4 KiB of a NATS protocol line. A longer one would close the connection.
const maxNameBytes = 2048

// present is the value of a key of which only the existence matters.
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

// nameInKey encodes a name. The result begins with "=", since a name may be empty and a part of a key may not.
func nameInKey(name string) string { return "=" + b64.Encode([]byte(name)) }

func nameOfKey(key string) string {
	// An error is noticed later: under a wrong name, the record does not decrypt.
	name, _ := b64.Decode(key[strings.LastIndexByte(key, '=')+1:])
	return string(name)
}

// An envelope is the value of a record's key. Ciphertext is as it would be in a file.
type envelope struct {
	Ciphertext []byte `cbor:"1,keyasint"`
	Owner      []byte `cbor:"2,keyasint,omitempty"`
	Expires    int64  `cbor:"3,keyasint,omitempty"`
	PartOf     string `cbor:"4,keyasint,omitempty"`
	// LatestExpiry is the latest expiry that the record has had.
	LatestExpiry int64 `cbor:"5,keyasint,omitempty"`
}

func (e envelope) retention() retention {
	if e.Expires == 0 {
		return retention{}
	}
	return retention{string(e.Owner), time.Unix(e.Expires, 0)}
}

// openEnvelope returns the zero value for a key that is absent or deleted.
func openEnvelope(entry natskv.Entry) (e envelope, err error) {
	if len(entry.Value) == 0 {
		return e, nil
	}
	e, err = strictcbor.Map[envelope](entry.Value)
	if err != nil || len(e.Ciphertext) == 0 {
		return e, fmt.Errorf("the cluster's state %w (the key %.200s holds no record)", errCorrupt, entry.Key)
	}
	return e, nil
}

// lifeUntil returns the time to live of an entry. Without an expiry it is zero, which means forever.
func (c *cluster) lifeUntil(expires int64) time.Duration {
	const century = 100 * 365 * 24 * time.Hour // beyond it, the server's count of nanoseconds could overflow
	if expires == 0 {
		return 0
	}
	return min(max(time.Unix(expires, 0).Sub(c.Now()), 0), century) + keepExpired
}

// writesOf returns the write of a record, and then that of its owner's key if it has one.
//
// A value or a deletion never expires before the value that it replaces. Otherwise a server that
// recovers from a crash could find only the older value on its disk, and take it for the latest.
func (c *cluster) writesOf(bucket string, r row, latestExpiry int64, partOf string) []natskv.Write {
	e := envelope{Ciphertext: r.ciphertext, PartOf: partOf, LatestExpiry: latestExpiry}
	if r.isSet() {
		e.Owner = []byte(r.owner)
		e.Expires = max(r.expires.Unix(), 1)
		e.LatestExpiry = max(latestExpiry, e.Expires)
	}
	writes := []natskv.Write{{Key: recordKeys(bucket) + nameInKey(r.name), Life: c.lifeUntil(e.LatestExpiry)}}
	if r.ciphertext != nil {
		writes[0].Value, _ = strictcbor.Marshal(e) // it holds nothing that could fail
	}
	if r.isSet() {
		owned := keysOfOwner(bucket, r.owner) + nameInKey(r.name)
		writes = append(writes, natskv.Write{Key: owned, Value: present, Life: c.lifeUntil(e.Expires)})
	}
	return writes
}

// deleteCountingKey deletes a key that exists only to be counted. The deletion may expire
// at once, since no harm is done if such a key comes back.
func deleteCountingKey(key string) natskv.Write { return natskv.Write{Key: key, Life: time.Second} }
