// Package oscore protects CoAP messages end to end (RFC 8613), with
// AES-CCM-16-64-128 and HKDF SHA-256. It keeps nothing on disk: a caller either
// makes each context from fresh nonces, or supplies its sequence numbers.
// Section numbers in this package refer to RFC 8613.
package oscore

import (
	"bytes"
	"crypto/hkdf"
	"crypto/sha256"
	"errors"
	"sync"

	"github.com/edgeauth/edgeauth/internal/wire/cosemsg"
	"github.com/edgeauth/edgeauth/internal/wire/strictcbor"
)

const (
	keyBytes   = 16
	nonceBytes = 13
	// MaxIDBytes is the longest Sender ID (§3.3).
	MaxIDBytes  = nonceBytes - 6
	maxSequence = 1<<40 - 1
)

// ErrExhausted means that the context must be replaced (§7.2.1).
var ErrExhausted = errors.New("the OSCORE context has used up its sequence numbers")

// Parameters are what a context is derived from (§3.2).
type Parameters struct {
	MasterSecret, MasterSalt []byte
	// IDContext is absent if it is nil.
	IDContext             []byte
	SenderID, RecipientID []byte
	// SendIDContext puts IDContext into each request (§5.1).
	SendIDContext bool
	// Sequence, if set, numbers the messages of a context that has been used
	// before, and must never repeat itself (Appendix B.1.1). Such a context accepts
	// no request before [Exchange.Synchronize].
	Sequence func() (uint64, error)
}

// A Context is one endpoint's security context (§3.1). It is safe for concurrent use.
// It keeps no AES key schedule, so that it stays small.
type Context struct {
	senderKey, recipientKey [keyBytes]byte
	commonIV                [nonceBytes]byte
	senderID, recipientID   string
	// sentIDContext is nil unless requests carry it.
	sentIDContext []byte
	sequence      func() (uint64, error)

	mu     sync.Mutex
	next   uint64
	window window
}

// New derives a Context (§3.2.1).
func New(p Parameters) (*Context, error) {
	switch {
	case len(p.MasterSecret) < keyBytes:
		return nil, errors.New("an OSCORE master secret needs 16 bytes or more")
	case len(p.SenderID) > MaxIDBytes || len(p.RecipientID) > MaxIDBytes || bytes.Equal(p.SenderID, p.RecipientID):
		return nil, errors.New("the two OSCORE IDs must differ, and have at most 7 bytes")
	case p.SendIDContext && len(p.IDContext) > maxIDContextBytes:
		return nil, errors.New("the ID Context is too long for the OSCORE option")
	}
	c := &Context{senderID: string(p.SenderID), recipientID: string(p.RecipientID), sequence: p.Sequence}
	c.window.lost = p.Sequence != nil
	if p.SendIDContext {
		c.sentIDContext = bytes.Clone(p.IDContext)
	}
	err := errors.Join(
		p.derive(c.senderKey[:], p.SenderID, "Key"),
		p.derive(c.recipientKey[:], p.RecipientID, "Key"),
		p.derive(c.commonIV[:], nil, "IV"),
	)
	if err != nil {
		return nil, err
	}
	return c, nil
}

// derive fills into with a key or the Common IV (§3.2.1).
func (p *Parameters) derive(into, id []byte, kind string) error {
	info, err := strictcbor.Marshal(struct {
		_             struct{} `cbor:",toarray"`
		ID, IDContext []byte
		Algorithm     int64
		Kind          string
		Length        int
	}{
		ID:        append([]byte{}, id...), // nil would be encoded as null
		IDContext: p.IDContext,
		Algorithm: cosemsg.AESCCM,
		Kind:      kind,
		Length:    len(into),
	})
	if err != nil {
		return err
	}
	derived, err := hkdf.Key(sha256.New, p.MasterSecret, p.MasterSalt, string(info), len(into))
	if err != nil {
		return err
	}
	copy(into, derived)
	return nil
}

// nextPartialIV consumes a sequence number, and returns it as a Partial IV.
func (c *Context) nextPartialIV() ([]byte, error) {
	number, err := c.nextNumber()
	if err != nil {
		return nil, err
	}
	if number > maxSequence {
		return nil, ErrExhausted
	}
	return encodePartialIV(number), nil
}

func (c *Context) nextNumber() (uint64, error) {
	if c.sequence != nil {
		return c.sequence()
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	number := c.next
	c.next = min(number+1, maxSequence+1)
	return number, nil
}

// nonce builds an AEAD nonce (§5.2). id is the Sender ID of the endpoint that chose partialIV.
func (c *Context) nonce(id string, partialIV []byte) []byte {
	nonce := make([]byte, nonceBytes)
	nonce[0] = byte(len(id))
	copy(nonce[1+MaxIDBytes-len(id):], id)
	copy(nonce[nonceBytes-len(partialIV):], partialIV)
	for i := range nonce {
		nonce[i] ^= c.commonIV[i]
	}
	return nonce
}

// windowSize is the number of bits in window.seen.
const windowSize = 64

// A window is a replay window. It remembers which of the latest sequence numbers have been received (§7.4).
type window struct {
	// lost is set while it is unknown which numbers have been received, as after a restart (Appendix B.1.2).
	lost    bool
	highest uint64
	// Bit n of seen stands for highest-n.
	seen uint64
}

func (w *window) isFresh(number uint64) bool {
	if number > w.highest {
		return true
	}
	age := w.highest - number
	return age < windowSize && w.seen>>age&1 == 0
}

func (w *window) mark(number uint64) {
	if number > w.highest {
		w.seen <<= number - w.highest
		w.highest = number
	}
	w.seen |= 1 << (w.highest - number)
}
