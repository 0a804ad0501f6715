package natskv

import (
	"cmp"
	"errors"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
)

const (
	// fewEntries are read from the leader alone.
	fewEntries = 4
	// askAgainAfter is short, since a server that has lost power gets its share of the
	// questions to replicas until the others drop their routes to it, after a minute or more.
	askAgainAfter = 150 * time.Millisecond
)

// An Entry is the latest write to a key.
type Entry struct {
	Key string
	// Value is empty if the key has been deleted, and Revision is zero if nothing is known of it.
	Value    []byte
	Revision uint64
}

type query struct {
	Last     string `json:"last_by_subj,omitempty"`
	Next     string `json:"next_by_subj,omitempty"`
	From     uint64 `json:"seq,omitempty"`
	Batch    int    `json:"batch,omitempty"`
	MaxBytes int    `json:"max_bytes,omitempty"`
}

// Get asks the bucket's leader. One that has been cut off from the others goes on answering for some seconds.
func (b *Bucket) Get(key string) (Entry, error) { return b.askLeader(query{Last: b.prefix + key}) }

func (b *Bucket) askLeader(q query) (Entry, error) {
	answer, err := b.conn.request(apiMessage("STREAM.MSG.GET."+b.stream, q))
	if codeOf(err) == noMessage {
		return Entry{}, nil
	}
	if err != nil {
		return Entry{}, b.explain(err)
	}
	found := answer.Message
	return Entry{strings.TrimPrefix(found.Subject, b.prefix), found.Data, found.Sequence}, nil
}

// Scan visits the entries after a revision in the order of their writing, so a key
// can come twice. It returns the last revision that it has visited, also with an error.
// Any replica sends the bulk, but only the leader can say that there is no more.
func (b *Bucket) Scan(filter string, after uint64, visit func(Entry) error) (uint64, error) {
	return b.ScanTo(filter, after, math.MaxUint64, visit)
}

// ScanTo is a Scan that asks for no more once it has come to the revision last.
// That spares the leader's answer that there is no more, which NATS counts as an API error.
func (b *Bucket) ScanTo(filter string, after, last uint64, visit func(Entry) error) (uint64, error) {
	for turn := 0; after < last; turn++ {
		next, err := b.askLeader(query{Next: b.prefix + filter, From: after + 1})
		if err != nil || next.Revision == 0 {
			return after, err
		}
		var more []Entry
		if turn >= fewEntries {
			// If a replica fails, the leader is asked again.
			more, _, _ = b.askReplica(filter, next.Revision, 1000)
		}
		for _, entry := range append([]Entry{next}, more...) {
			if err := visit(entry); err != nil {
				return after, err
			}
			after = entry.Revision
		}
	}
	return after, nil
}

// HasAfter reports whether some replica has an entry after a revision. That replica may lag behind the leader.
// Unlike the leader's, its answer that there is none does not count as an API error.
func (b *Bucket) HasAfter(filter string, revision uint64) (bool, error) {
	entries, _, err := b.askReplica(filter, revision, 1)
	return len(entries) > 0, err
}

// Count is any replica's, and includes deleted keys for as long as their markers last.
func (b *Bucket) Count(filter string) (uint64, error) {
	first, more, err := b.askReplica(filter, 0, 1)
	return uint64(len(first)) + more, err
}

// askReplica leaves no gap between the entries that it returns, also with an error.
func (b *Bucket) askReplica(filter string, after uint64, most int) (entries []Entry, more uint64, _ error) {
	conn, err := b.conn.connected()
	if err != nil {
		return nil, 0, err
	}
	request := apiMessage("DIRECT.GET."+b.stream, query{Next: b.prefix + filter, From: after + 1, Batch: most, MaxBytes: 1 << 20})
	// An answer that finds no room is dropped, which shows as a gap or a time-out.
	answers, inbox := make(chan *nats.Msg, 4*(most+1)), conn.NewInbox()+"."
	subscription, err := conn.ChanSubscribe(inbox+"*", answers)
	if err != nil {
		return nil, 0, err
	}
	defer func() { _ = subscription.Unsubscribe() }()
	// Each question has a subject for its answers. The first to be answered is followed.
	var followed string
	for asked, previous, deadline, again := 0, uint64(0), time.After(Timeout), time.After(0); ; {
		var answer *nats.Msg
		select {
		case answer = <-answers:
		case <-again:
			request.Reply, asked, again = inbox+strconv.Itoa(asked), asked+1, time.After(askAgainAfter)
			if err := conn.PublishMsg(request); err != nil {
				return nil, 0, err
			}
			continue
		case <-deadline:
			return entries, 0, nats.ErrTimeout
		}
		if followed, again = cmp.Or(followed, answer.Subject), nil; answer.Subject != followed {
			continue
		}
		number := func(name string) uint64 {
			value, _ := strconv.ParseUint(answer.Header.Get(name), 10, 64)
			return value
		}
		switch status := answer.Header.Get("Status"); {
		case status == "204", status == "404":
			return entries, number("Nats-Num-Pending"), nil
		case status != "" || number("Nats-Last-Sequence") != previous || number("Nats-Sequence") <= max(previous, after):
			return entries, 0, errors.New("no replica has answered in full")
		}
		previous = number("Nats-Sequence")
		entries = append(entries, Entry{Key: strings.TrimPrefix(answer.Header.Get("Nats-Subject"), b.prefix), Value: answer.Data, Revision: previous})
	}
}
