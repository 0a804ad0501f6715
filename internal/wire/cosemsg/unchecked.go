package cosemsg

import (
	"cmp"
	"errors"

	"github.com/fxamacker/cbor/v2"

	"github.com/edgeauth/edgeauth/internal/wire/strictcbor"
)

// An Unchecked message has the outline of a COSE message, and may break any other rule. It is for showing to a
// person why Parse refuses it. No decision may depend on it.
type Unchecked struct {
	// Name is that of its structure, such as "COSE_Sign1".
	Name string
	// Header has each parameter from the first bucket in which it has the right type.
	Header
	Protected, Unprotected strictcbor.Value
	// Content is the payload or the ciphertext, or nil if the message holds none.
	Content   []byte
	Encrypted bool
}

// The tags of the messages with several recipients or signers (RFC 9052 §2).
const (
	encryptTag = 96
	macTag     = 97
	signTag    = 98
)

// ParseUnchecked accepts any array of three items or more. It ignores tags before the array, and bytes after it.
func ParseUnchecked(data []byte) (*Unchecked, error) {
	var item strictcbor.Value
	if _, err := cbor.UnmarshalFirst(data, &item); err != nil {
		return nil, cmp.Or(strictcbor.Value(data).Check(), err)
	}
	var innerTag uint64
	for tag, content, tagged := item.Tag(); tagged; tag, content, tagged = item.Tag() {
		innerTag, item = tag, content
	}
	parts, _ := item.Array()
	if len(parts) < 3 {
		return nil, errors.New("a COSE message is an array of three or four items")
	}
	message := &Unchecked{Protected: parts[0], Unprotected: parts[1]}
	if wrapped, isWrapped := parts[0].Bytes(); isWrapped {
		message.Protected = wrapped
	}
	message.Content, _ = parts[2].Bytes()
	message.Header = looseHeader(message.Protected, message.Unprotected)
	message.Name = structureName(innerTag, message.Algorithm, len(parts))
	message.Encrypted = message.Name == Encrypt0.String() || innerTag == encryptTag
	return message, nil
}

func looseHeader(buckets ...strictcbor.Value) (header Header) {
	for _, encoded := range buckets {
		parameters, _ := strictcbor.Map[bucket](encoded)
		if header.Algorithm == 0 {
			header.Algorithm, _ = parameters.Algorithm.Int()
		}
		if id, found := parameters.KeyID.Name(); found && header.KeyID == nil {
			header.KeyID = []byte(id)
		}
		if header.IV == nil {
			header.IV, _ = parameters.IV.Bytes()
		}
	}
	return header
}

func structureName(tag uint64, algorithm int64, items int) string {
	others := map[uint64]string{encryptTag: "COSE_Encrypt", macTag: "COSE_Mac", signTag: "COSE_Sign"}
	if name := cmp.Or(Kind(tag).String(), others[tag]); name != "" {
		return name
	}
	if items == 3 {
		return Encrypt0.String()
	}
	return cmp.Or(kindOf(algorithm).String(), "COSE_Sign1 or COSE_Mac0")
}

// Decrypt decrypts the message as a COSE_Encrypt0.
func (u *Unchecked) Decrypt(key []byte) ([]byte, error) {
	protected := u.Protected
	if string(protected) == emptyMap { // RFC 9052 §3
		protected = nil
	}
	message := Message{Kind: Encrypt0, Header: u.Header, Content: u.Content, protected: protected}
	return message.Decrypt(key, nil)
}
