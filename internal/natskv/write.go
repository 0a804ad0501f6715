package natskv

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/edgeauth/edgeauth/internal/secret"
)

// MaxWrites is how many writes a server takes in one Commit.
const MaxWrites = 1000

// A Write changes one key.
type Write struct {
	Key string
	// Value is empty to delete the key.
	Value []byte
	// Life, if set, makes the entry expire after that time, by the server's clock.
	Life time.Duration
	// If is the key, often Key itself, that must still have Revision. It may be empty.
	If       string
	Revision uint64
}

// The errors of Commit after which nothing has been written.
var (
	// ErrConflict means that a key no longer has the expected revision.
	ErrConflict = errors.New("other writes keep coming first")
	// ErrFull comes from a limit of the account, the server or the stream.
	ErrFull = errors.New("a storage limit has been reached")
)

// ErrTooLarge says that NATS takes no write of that size. A server may close the connection
// to say so, and the other requests that are waiting on it then get this error too.
var ErrTooLarge = errors.New("a write is too large")

// Commit makes all of the writes or none, and returns the last one's revision once a quorum has them.
// After any error but ErrConflict and ErrFull, they may still take effect.
func (b *Bucket) Commit(writes ...Write) (uint64, error) {
	messages := make([]*nats.Msg, len(writes))
	for i, write := range writes {
		messages[i] = b.message(write)
	}
	revision, err := b.conn.send(messages)
	if err == nil {
		return revision, nil
	}
	// If the limit has been lowered, the connection knows of it only now.
	if sizeErr := b.conn.checkSizes(messages); sizeErr != nil {
		return 0, sizeErr
	}
	return 0, explainWrite(err)
}

// explainWrite turns JetStream's refusal into the error that callers tell apart.
func explainWrite(err error) error {
	switch code := codeOf(err); {
	case code == wrongSequence, code == sequenceInFlight, code == tooManyBatches:
		return ErrConflict
	case code == accountFull, code == serverFull, code == storeFailed && isStreamLimit(err):
		return fmt.Errorf("%w: %w", ErrFull, err)
	case code == messageTooLarge:
		return fmt.Errorf("%w for the stream's max_msg_size: %w", ErrTooLarge, err)
	}
	return err
}

// isStreamLimit finds max_bytes and max_msgs among the failures of a store, which all have one code.
func isStreamLimit(err error) bool {
	text := err.Error()
	return strings.Contains(text, "maximum bytes exceeded") || strings.Contains(text, "maximum messages exceeded")
}

// checkSizes compares each message with the max_payload that the server has announced.
func (c *Conn) checkSizes(messages []*nats.Msg) error {
	limit := int(c.current.Load().MaxPayload())
	for _, message := range messages {
		size := message.Size() - len(message.Subject) - len(message.Reply)
		if limit > 0 && size > limit {
			return fmt.Errorf("%w: it has %d bytes, and the max_payload of NATS is %d", ErrTooLarge, size, limit)
		}
	}
	return nil
}

func (c *Conn) send(messages []*nats.Msg) (uint64, error) {
	if len(messages) == 1 {
		return c.requestRevision(messages[0])
	}
	select {
	case c.batches <- struct{}{}:
		defer func() { <-c.batches }()
	case <-time.After(Timeout):
		return 0, errors.New("earlier writes have not been answered")
	}
	revision, err := c.sendBatch(messages)
	if codeOf(err) == incompleteBatch {
		return c.sendBatchStepByStep(messages)
	}
	return revision, err
}

func (c *Conn) requestRevision(message *nats.Msg) (uint64, error) {
	answer, err := c.request(message)
	if err != nil {
		return 0, err
	}
	return answer.Sequence, nil
}

// sendBatch costs one round trip, since only the last message asks for an answer.
// If the server refuses an earlier one, that answer says no more than that the batch is incomplete.
func (c *Conn) sendBatch(messages []*nats.Msg) (uint64, error) {
	conn, err := c.connected()
	if err != nil {
		return 0, err
	}
	staged, last := markAsBatch(messages)
	// A batch that stopped halfway would hold one of the server's places for ten seconds.
	if err := c.checkSizes(messages); err != nil {
		return 0, err
	}
	for _, message := range staged {
		if err := conn.PublishMsg(message); err != nil {
			return 0, explainFailure(conn, err)
		}
	}
	answer, err := requestOn(conn, last)
	if err != nil {
		return 0, err
	}
	return answer.Sequence, nil
}

// sendBatchStepByStep waits for an answer to each message, and so learns why the server refuses one (ADR-50).
func (c *Conn) sendBatchStepByStep(messages []*nats.Msg) (uint64, error) {
	staged, last := markAsBatch(messages)
	for _, message := range staged {
		if _, err := c.request(message); err != nil {
			c.abandonBatch(message)
			return 0, err
		}
	}
	return c.requestRevision(last)
}

// abandonBatch makes the server drop the batch of a staged message at once, by sending a number out of order.
func (c *Conn) abandonBatch(staged *nats.Msg) {
	staged.Data = nil
	staged.Header.Set("Nats-Batch-Sequence", strconv.Itoa(2*MaxWrites))
	_ = c.current.Load().PublishMsg(staged) // otherwise the server drops it after ten seconds
}

// markAsBatch numbers the messages under a new ID. The server holds the staged ones back until it gets the last.
func markAsBatch(messages []*nats.Msg) (staged []*nats.Msg, last *nats.Msg) {
	id := secret.Text(12)
	for i, message := range messages {
		message.Header.Set("Nats-Batch-Id", id)
		message.Header.Set("Nats-Batch-Sequence", strconv.Itoa(i+1))
	}
	last = messages[len(messages)-1]
	last.Header.Set("Nats-Batch-Commit", "1")
	return messages[:len(messages)-1], last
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
