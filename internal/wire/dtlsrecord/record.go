// Package dtlsrecord reads the unencrypted parts of DTLS 1.2 records (RFC 6347), by which a server decides where a
// datagram goes. It verifies nothing.
package dtlsrecord

import (
	"encoding/binary"
	"iter"

	"github.com/pion/dtls/v3/pkg/protocol"
)

// The layout of a record's header (RFC 6347 §4.1). A Connection ID comes before the length (RFC 9146 §4).
const (
	epochAt    = 3
	numberAt   = 5
	lengthAt   = 11
	headerSize = 13
)

// ConnectionIDBytes is the size of the Connection IDs that we hand out (RFC 9146).
const ConnectionIDBytes = 6

// A Record is one whole record. It shares its bytes with its datagram.
type Record []byte

// All yields the records of a datagram, up to the first one that is cut short.
func All(datagram []byte) iter.Seq[Record] {
	return func(yield func(Record) bool) {
		rest := datagram
		for len(rest) >= headerSize {
			contentAt := headerSize + Record(rest).connectionIDBytes()
			if len(rest) < contentAt {
				return
			}
			size := contentAt + int(binary.BigEndian.Uint16(rest[contentAt-2:]))
			if size > len(rest) || !yield(Record(rest[:size])) {
				return
			}
			rest = rest[size:]
		}
	}
}

// Type returns the content type.
func (r Record) Type() protocol.ContentType { return protocol.ContentType(r[0]) }

// Epoch is 0 for a record in clear, and 1 for a protected one.
func (r Record) Epoch() uint16 { return binary.BigEndian.Uint16(r[epochAt:]) }

// Number returns the sequence number.
func (r Record) Number() uint64 { return binary.BigEndian.Uint64(r[epochAt:]) & (1<<48 - 1) }

func (r Record) connectionIDBytes() int {
	if r.Type() == protocol.ContentTypeConnectionID {
		return ConnectionIDBytes
	}
	return 0
}

// Renumber gives the records in clear at the start of a datagram the sequence numbers from first on, and returns the
// next free number. Nothing authenticates those numbers.
func Renumber(datagram []byte, first uint64) (next uint64) {
	next = first
	for record := range All(datagram) {
		if record.Epoch() != 0 {
			break
		}
		encoded := binary.BigEndian.AppendUint64(nil, next)
		copy(record[numberAt:lengthAt], encoded[2:])
		next++
	}
	return next
}

// Has reports whether a datagram has a record of this type.
func Has(datagram []byte, kind protocol.ContentType) bool {
	for record := range All(datagram) {
		if record.Type() == kind {
			return true
		}
	}
	return false
}

// Protected copies the records that pion will authenticate. An attacker can forge the others, and pion would end a
// session because of them. All the records that are kept have the same Connection ID, which may be empty.
func Protected(datagram []byte) (kept []byte, connectionID string) {
	for record := range All(datagram) {
		id := string(record[lengthAt:][:record.connectionIDBytes()])
		isProtected := record.Epoch() == 1 && canBeProtected(record.Type())
		if isProtected && (kept == nil || id == connectionID) {
			kept = append(kept, record...)
			connectionID = id
		}
	}
	return kept, connectionID
}

func canBeProtected(kind protocol.ContentType) bool {
	return kind == protocol.ContentTypeAlert || kind == protocol.ContentTypeHandshake ||
		kind == protocol.ContentTypeApplicationData || kind == protocol.ContentTypeConnectionID
}
