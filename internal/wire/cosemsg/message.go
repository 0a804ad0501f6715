// Package cosemsg reads and writes the COSE messages that have one recipient or
// signer (RFC 9052): COSE_Sign1, COSE_Mac0 and COSE_Encrypt0.
package cosemsg

import (
	"errors"
	"fmt"

	"github.com/fxamacker/cbor/v2"

	"github.com/edgeauth/edgeauth/internal/wire/strictcbor"
)

// A Kind is a message's CBOR tag.
type Kind uint64

// The kinds (RFC 9052 §2).
const (
	Encrypt0 Kind = 16
	Mac0     Kind = 17
	Sign1    Kind = 18
)

// CWTTag may stand before a message's own tag (RFC 8392 §6).
const CWTTag = 61

var kindNames = map[Kind]string{Encrypt0: "COSE_Encrypt0", Mac0: "COSE_Mac0", Sign1: "COSE_Sign1"}

func (k Kind) String() string { return kindNames[k] }

// A Message has been decoded, and its protection has not been checked.
type Message struct {
	Kind Kind
	Header
	// Content is the payload, or the ciphertext of an Encrypt0.
	Content []byte
	// Signature is the signature or the MAC.
	Signature []byte
	protected []byte
}

// Parse reads a message with or without tags. The algorithm decides the kind of an untagged one.
// The Message may share its memory with data.
func Parse(data []byte) (*Message, error) {
	item := strictcbor.Value(data)
	if err := item.Check(); err != nil {
		return nil, err
	}
	tag, content, tagged := item.TagOfChecked()
	if tagged && tag == CWTTag {
		item = content
		tag, content, tagged = item.TagOfChecked()
	}
	if tagged {
		if Kind(tag).String() == "" {
			return nil, fmt.Errorf("tag %d is none of COSE_Sign1, COSE_Mac0 and COSE_Encrypt0", tag)
		}
		item = content
	}
	parts, _ := item.Array()
	if len(parts) != 3 && len(parts) != 4 {
		return nil, errors.New("a COSE message is an array of three or four items")
	}
	message, err := fromParts(parts)
	if err != nil {
		return nil, err
	}
	tagFits := !tagged || Kind(tag) == message.Kind
	lengthFits := (len(parts) == 3) == (message.Kind == Encrypt0)
	if !tagFits || !lengthFits {
		return nil, fmt.Errorf("alg %d does not fit this kind of COSE message", message.Algorithm)
	}
	return message, nil
}

func fromParts(parts []strictcbor.Value) (*Message, error) {
	var read strictcbor.Reader
	message := &Message{
		protected: read.SharedBytes("the protected header", parts[0]),
		Content:   read.SharedBytes("the payload", parts[2]),
	}
	if len(parts) == 4 {
		message.Signature = read.SharedBytes("the signature", parts[3])
	}
	if read.Err != nil {
		return nil, read.Err
	}
	// RFC 9052 §3: an empty map counts as the empty string in what is signed.
	if string(message.protected) == emptyMap {
		message.protected = []byte{}
	}
	header, err := parseHeaders(message.protected, parts[1])
	if err != nil {
		return nil, err
	}
	message.Header = header
	message.Kind = kindOf(header.Algorithm)
	if message.Kind == 0 {
		return nil, fmt.Errorf("alg %d is not accepted", message.Algorithm)
	}
	return message, nil
}

// New starts a message whose whole header is protected (RFC 9770 §3).
func New(header Header) (*Message, error) {
	protected, err := strictcbor.Marshal(header)
	return &Message{Kind: kindOf(header.Algorithm), Header: header, protected: protected}, err
}

// Covered returns what the signature, the MAC or the cipher's associated data
// covers (RFC 9052 §4.4, §5.3, §6.3).
func (m *Message) Covered(external []byte) []byte {
	// Each start is the head of the array, and its first item, which is a text string.
	start := "\x84\x6aSignature1"
	switch m.Kind {
	case Mac0:
		start = "\x84\x64MAC0"
	case Encrypt0:
		start = "\x83\x68Encrypt0"
	}
	const roomForHeads = 24
	covered := make([]byte, 0, roomForHeads+len(m.protected)+len(external)+len(m.Content))
	covered = append(covered, start...)
	covered = strictcbor.AppendBytes(covered, m.protected)
	covered = strictcbor.AppendBytes(covered, external)
	if m.Kind == Encrypt0 {
		return covered
	}
	return strictcbor.AppendBytes(covered, m.Content)
}

// Marshal writes the message under its own tag.
func (m *Message) Marshal() ([]byte, error) {
	parts := []any{m.protected, struct{}{}, nonNil(m.Content)}
	if m.Kind != Encrypt0 {
		parts = append(parts, m.Signature)
	}
	return strictcbor.Marshal(cbor.Tag{Number: uint64(m.Kind), Content: parts})
}

// nonNil keeps an empty string from being written as null.
func nonNil(b []byte) []byte {
	if b == nil {
		return []byte{}
	}
	return b
}
