package store

import "time"

// A backend keeps sealed records by bucket and name. All that the store decides is written once, above it.
type backend interface {
	view(read func(transaction) error) error
	// update makes all of write's changes or none, as if no other update ran meanwhile. It may call write again.
	update(write func(transaction) error) error
	// swap is a cheaper update, for a write that depends only on the records which it changes.
	swap(write func(transaction) error) error
}

// A transaction that could not read makes its view or update fail, whatever has been concluded from that.
type transaction interface {
	// get returns nil if there is no record.
	get(bucket, name string) []byte
	// put leaves a record's tenure as it is.
	put(bucket, name string, sealed []byte) error
	remove(bucket, name string) error
	// each goes in the order of names. In an update it may miss that update's own changes.
	each(bucket string, visit func(row) error) error
	count(bucket string) int
	// serial tells this update from others.
	serial() uint64

	// track gives a record that has been put its tenure, and untrack takes that away before it is removed.
	track(bucket, name string, held tenure) error
	untrack(bucket, name string, expires time.Time) error
	countOf(bucket, owner string) uint64
	namesOf(bucket, owner string) []string
	// sweep removes some of the records that have expired before a date, unless they go by themselves.
	sweep(bucket string, before time.Time) (names []string, err error)
}

// A tenure says against whose quota a record counts, and until when. Most records have none.
type tenure struct {
	owner   string
	expires time.Time
}

func (t tenure) isSet() bool { return !t.expires.IsZero() }

// A row's bytes last as long as its transaction.
type row struct {
	name   string
	sealed []byte
	tenure
}

// putRow is for a backend that does not have the record yet.
func putRow(tx transaction, bucket string, r row) error {
	err := tx.put(bucket, r.name, r.sealed)
	if err == nil && r.isSet() {
		err = tx.track(bucket, r.name, r.tenure)
	}
	return err
}
