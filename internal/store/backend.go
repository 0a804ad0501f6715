package store

import (
	"crypto/cipher"
	"crypto/sha256"
	"io"
	"math"
	"time"

	"github.com/edgeauth/edgeauth/core"
)

// A storage keeps encrypted records by bucket and name.
type storage interface {
	view(read func(transaction) error) error
	// update makes all of write's changes or none, as if no other update ran meanwhile. It may call write again.
	update(write func(transaction) error) error
	// swap is a cheaper update, for a write that depends only on the records which it changes.
	swap(write func(transaction) error) error
	// aead encrypts the records. It is nil before UseKey.
	aead() cipher.AEAD
	// corrupt returns the error for a record that cannot be read.
	corrupt(cause error) error
}

// A backend is everything that differs between a single node, which has a [file], and a [cluster].
// Open installs the first and Join the second. No other code asks which one is in use.
type backend interface {
	storage

	// checkLease says why records cannot be read now.
	checkLease() error
	// checkFresh says why the node's copy of revocations and keys is too old to use.
	checkFresh() error
	// checkWrites says why writes are refused, even if records can be read.
	checkWrites() *core.Error
	// generation changes before each write returns. It is unknownGeneration if other nodes can write too.
	generation() uint64
	// catchUp reads the revocations and keys that other nodes have written before the call.
	catchUp() error

	// withKeys runs change, and runs it again if another node has changed keys meanwhile.
	withKeys(change func() error) error
	// changeKeys is update, for a write inside withKeys.
	changeKeys(write func(transaction) error) error
	// consumeProof records a proof for all nodes. The error is core.ErrConflict if it has been used before.
	consumeProof(id [sha256.Size]byte) error
	// ordered returns a sequence whose numbers grow across all nodes. own is this node's sequence.
	ordered(own core.Sequence) core.Sequence
	// storesAllMirrored reports whether every revocation in the mirror is certain to be stored too.
	storesAllMirrored() bool

	// unlessIndexed calls index, unless no earlier release has written since the index of handles was complete.
	unlessIndexed(index func() error) error
	// raiseVersion must be called before a record of that format version is written.
	raiseVersion(version int) error
	// writeTo writes a single node's file with all records.
	writeTo(w io.Writer) (int64, error)
	// remoteBuckets lists the buckets that are not in the node's file.
	remoteBuckets() []string
	// disconnect stops all background work. It leaves the node's file open.
	disconnect()
}

const unknownGeneration = math.MaxUint64

// A transaction reads and changes records. If a read fails, the whole view or update fails,
// whatever its function has concluded from the missing record.
type transaction interface {
	// get returns nil if there is no record.
	get(bucket, name string) []byte
	// put does not change the record's retention.
	put(bucket, name string, ciphertext []byte) error
	remove(bucket, name string) error
	// each visits records in the order of their names. In an update it may miss that update's own changes.
	each(bucket string, visit func(row) error) error
	count(bucket string) int
	// size is that of all records, in bytes.
	size() (int64, error)
	// serial is a number that no other update has.
	serial() uint64

	// track sets the retention of a record, after put.
	track(bucket, name string, held retention) error
	// untrack clears the retention of a record, before remove.
	untrack(bucket, name string, expires time.Time) error
	countOf(bucket, owner string) uint64
	namesOf(bucket, owner string) []string
	// deleteExpired deletes some of the records that have expired before a date.
	// It does nothing in a cluster, where NATS deletes them.
	deleteExpired(bucket string, before time.Time) (names []string, err error)
}

// A retention says against whose quota a record counts, and when it expires. Most records have none.
type retention struct {
	owner   string
	expires time.Time
}

func (r retention) isSet() bool { return !r.expires.IsZero() }

// A row is a stored record. Its bytes are valid until the transaction ends.
type row struct {
	name       string
	ciphertext []byte
	retention
}

// putRow copies a row into a storage that does not have it yet.
func putRow(tx transaction, bucket string, r row) error {
	if err := tx.put(bucket, r.name, r.ciphertext); err != nil {
		return err
	}
	if !r.isSet() {
		return nil
	}
	return tx.track(bucket, r.name, r.retention)
}
