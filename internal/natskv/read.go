package natskv

import (
	"errors"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
)

const (
	// fewEntries is how many entries a scan reads from the leader, before it asks a replica for the bulk.
	fewEntries = 4
	// askAgainAfter is short, because a server that has lost power still gets its share of the
	// requests to replicas. The others drop their routes to it only after a minute or more.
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

// Get asks the bucket's leader. A leader that is cut off from the others keeps answering for some seconds.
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

// Count asks any replica for the number of keys. It includes deleted keys for as long as their markers last.
func (b *Bucket) Count(filter string) (uint64, error) {
	first, more, err := b.askReplica(filter, 0, 1)
	return uint64(len(first)) + more, err
}

// askReplica returns up to limit entries after a revision, and how many more there are.
// There is no gap between the entries that it returns, even with an error.
func (b *Bucket) askReplica(filter string, after uint64, limit int) (entries []Entry, more uint64, _ error) {
	conn, err := b.conn.connected()
	if err != nil {
		return nil, 0, err
	}
	// An answer that finds no room is dropped, which shows as a gap or a timeout.
	answers := make(chan *nats.Msg, 4*(limit+1))
	inbox := conn.NewInbox() + "."
	subscription, err := conn.ChanSubscribe(inbox+"*", answers)
	if err != nil {
		return nil, 0, err
	}
	defer func() { _ = subscription.Unsubscribe() }()

	q := query{Next: b.prefix + filter, From: after + 1, Batch: limit, MaxBytes: 1 << 20}
	request := apiMessage("DIRECT.GET."+b.stream, q)
	deadline := time.After(Timeout)
	// The request is repeated until one is answered, each time with a reply subject of its own.
	for attempt := 0; ; attempt++ {
		request.Reply = inbox + strconv.Itoa(attempt)
		if err := conn.PublishMsg(request); err != nil {
			return nil, 0, err
		}
		select {
		case first := <-answers:
			return b.collect(first, answers, after, deadline)
		case <-deadline:
			return nil, 0, nats.ErrTimeout
		case <-time.After(askAgainAfter):
		}
	}
}

// collect reads the series of answers that begins with first, and checks that none is missing.
func (b *Bucket) collect(
	first *nats.Msg, answers <-chan *nats.Msg, after uint64, deadline <-chan time.Time,
) (entries []Entry, more uint64, err error) {
	var previous uint64
	answer := first
	for {
		status := answer.Header.Get("Status")
		if status == "204" || status == "404" {
			return entries, headerNumber(answer, "Nats-Num-Pending"), nil
		}
		revision := headerNumber(answer, "Nats-Sequence")
		isNext := headerNumber(answer, "Nats-Last-Sequence") == previous && revision > max(previous, after)
		if status != "" || !isNext {
			return entries, 0, errors.New("no replica has answered in full")
		}
		key := strings.TrimPrefix(answer.Header.Get("Nats-Subject"), b.prefix)
		entries = append(entries, Entry{Key: key, Value: answer.Data, Revision: revision})
		previous = revision
		answer, err = nextAnswer(answers, first.Subject, deadline)
		if err != nil {
			return entries, 0, err
		}
	}
}

// nextAnswer skips the answers to other attempts, which have another subject.
func nextAnswer(answers <-chan *nats.Msg, subject string, deadline <-chan time.Time) (*nats.Msg, error) {
	for {
		select {
		case answer := <-answers:
			if answer.Subject == subject {
				return answer, nil
			}
		case <-deadline:
			return nil, nats.ErrTimeout
		}
	}
}

// headerNumber returns zero if the header is missing.
func headerNumber(message *nats.Msg, name string) uint64 {
	value, _ := strconv.ParseUint(message.Header.Get(name), 10, 64)
	return value
}
