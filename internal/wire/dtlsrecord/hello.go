package dtlsrecord

import (
	"encoding/binary"

	"github.com/pion/dtls/v3/pkg/protocol"
	"github.com/pion/dtls/v3/pkg/protocol/handshake"
	"golang.org/x/crypto/cryptobyte"
)

// The layout of a record that has a handshake message (RFC 6347 §4.2.2).
const (
	messageTypeAt    = headerSize
	messageNumberAt  = headerSize + 4
	fragmentOffsetAt = headerSize + 6
	fragmentAt       = headerSize + handshake.HeaderLength
)

// IsMessage reports whether r has a fragment of a handshake message of this type, in clear.
func (r Record) IsMessage(kind handshake.Type) bool {
	isHandshake := r.Type() == protocol.ContentTypeHandshake && r.Epoch() == 0 && len(r) >= fragmentAt
	return isHandshake && handshake.Type(r[messageTypeAt]) == kind
}

// MessageNumber returns the message_seq of a record for which IsMessage is true.
func (r Record) MessageNumber() uint16 { return binary.BigEndian.Uint16(r[messageNumberAt:]) }

// SetMessageNumber changes the message_seq of a record for which IsMessage is true.
func (r Record) SetMessageNumber(number uint16) {
	binary.BigEndian.PutUint16(r[messageNumberAt:], number)
}

// A Hello is the start of a ClientHello.
type Hello struct {
	RecordNumber  uint64
	MessageNumber uint16
	Random        [handshake.RandomLength]byte
	Cookie        []byte
	// Suites are the offered cipher suites. They are nil if their list goes on in another fragment.
	Suites []uint16
}

// ReadHello reads the ClientHello that a datagram starts with. Its first fragment must reach the end of the cookie.
func ReadHello(datagram []byte) (Hello, bool) {
	for record := range All(datagram) {
		return record.hello()
	}
	return Hello{}, false
}

func (r Record) hello() (Hello, bool) {
	if !r.IsMessage(handshake.TypeClientHello) || [3]byte(r[fragmentOffsetAt:]) != [3]byte{} {
		return Hello{}, false
	}
	const versionBytes = 2
	hello := Hello{RecordNumber: r.Number(), MessageNumber: r.MessageNumber()}
	body := cryptobyte.String(r[fragmentAt:])
	var sessionID, cookie, suites cryptobyte.String
	hasCookie := body.Skip(versionBytes) &&
		body.CopyBytes(hello.Random[:]) &&
		body.ReadUint8LengthPrefixed(&sessionID) &&
		body.ReadUint8LengthPrefixed(&cookie)
	if !hasCookie {
		return Hello{}, false
	}
	hello.Cookie = cookie
	if body.ReadUint16LengthPrefixed(&suites) {
		for suite := uint16(0); suites.ReadUint16(&suite); {
			hello.Suites = append(hello.Suites, suite)
		}
	}
	return hello, true
}
