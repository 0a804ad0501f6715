package natskv

import (
	"errors"
	"strconv"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/edgeauth/edgeauth/internal/secret"
)

// MostWrites is how many a server takes in one Commit.
const MostWrites = 1000

// A Write changes one key.
type Write struct {
	Key string
	// Value is empty to delete the key.
	Value []byte
	// Life, if set, has the entry vanish after that time, by the server's clock.
	Life time.Duration
	// If is the key, often Key itself, that must still have Revision. It may be empty.
	If       string
	Revision uint64
}

// ErrConflict says that nothing has been written, because of another's write.
var ErrConflict = errors.New("other writes keep coming first")

// Commit makes all of the writes or none, and returns the last one's revision once a quorum has them.
// After any error but ErrConflict, they may still take effect.
func (b *Bucket) Commit(writes ...Write) (uint64, error) {
	last := b.message(writes[len(writes)-1])
	if len(writes) > 1 {
		select {
		case b.conn.batches <- struct{}{}:
			defer func() { <-b.conn.batches }()
		case <-time.After(Patience):
			return 0, errors.New("earlier writes have not been answered")
		}
		if err := b.stage(writes[:len(writes)-1], last); err != nil {
			return 0, err
		}
	}
	answer, err := b.conn.request(last)
	if code := codeOf(err); code == wrongSequence || code == sequenceInFlight || code == incompleteBatch {
		return 0, ErrConflict
	}
	if err != nil {
		return 0, err
	}
	return answer.Sequence, nil
}

// stage sends the writes that wait for last.
func (b *Bucket) stage(writes []Write, last *nats.Msg) error {
	id := secret.Text(12)
	number := func(message *nats.Msg, index int) *nats.Msg {
		message.Header.Set("Nats-Batch-Id", id)
		message.Header.Set("Nats-Batch-Sequence", strconv.Itoa(index+1))
		return message
	}
	err := b.conn.check()
	for i := 0; i < len(writes) && err == nil; i++ {
		err = b.conn.nats.PublishMsg(number(b.message(writes[i]), i))
	}
	number(last, len(writes)).Header.Set("Nats-Batch-Commit", "1")
	return err
}

func (b *Bucket) message(write Write) *nats.Msg {
	message := &nats.Msg{Subject: b.prefix + write.Key, Data: write.Value, Header: nats.Header{}}
	if len(write.Value) == 0 {
		message.Header.Set("KV-Operation", "DEL")
	}
	if write.Life > 0 {
		message.Header.Set("Nats-TTL", strconv.FormatInt(int64((write.Life+time.Second-1)/time.Second), 10))
	}
	if write.If != "" {
		message.Header.Set("Nats-Expected-Last-Subject-Sequence", strconv.FormatUint(write.Revision, 10))
	}
	if write.If != "" && write.If != write.Key {
		message.Header.Set("Nats-Expected-Last-Subject-Sequence-Subject", b.prefix+write.If)
	}
	return message
}
