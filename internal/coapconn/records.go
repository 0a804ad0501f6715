package coapconn

import (
	"encoding/binary"
	"slices"

	"github.com/pion/dtls/v3"
	"golang.org/x/crypto/cryptobyte"
)

// The layout of a DTLS record, and of a ClientHello within one (RFC 6347 §4.1, §4.2.2).
const (
	epochAt          = 3
	lengthAt         = 11
	RecordHeaderSize = 13
	fragmentOffsetAt = 19
	helloRandomAt    = 27
)

// The content types of records.
const (
	ChangeCipherSpecRecord = 20
	alertRecord            = 21
	handshakeRecord        = 22
	dataRecord             = 23
	connectionIDRecord     = 25
)

// clientHello is the type of the first handshake message.
const clientHello = 1

// ConnectionIDBytes is the size of the Connection IDs that we hand out (RFC 9146).
const ConnectionIDBytes = 6

func epochOf(record []byte) uint16 { return binary.BigEndian.Uint16(record[epochAt:]) }

// IsFirstOfEpoch reports whether a record has the sequence number zero. Such a protected record is a Finished.
func IsFirstOfEpoch(record []byte) bool { return [6]byte(record[epochAt+2:]) == [6]byte{} }

// HelloRandom returns the random of a datagram that starts a ClientHello.
func HelloRandom(datagram []byte) (random [32]byte, ok bool) {
	if len(datagram) < helloRandomAt+len(random) {
		return random, false
	}
	isHello := datagram[0] == handshakeRecord && epochOf(datagram) == 0 && datagram[RecordHeaderSize] == clientHello
	isFirstFragment := [3]byte(datagram[fragmentOffsetAt:]) == [3]byte{}
	if !isHello || !isFirstFragment {
		return random, false
	}
	return [32]byte(datagram[helloRandomAt:]), true
}

// OffersPSK reports whether a ClientHello lists a PSK cipher suite. HelloRandom must have accepted the datagram.
// The result is also true if the list is not complete in this datagram.
func OffersPSK(datagram []byte) bool {
	hello := cryptobyte.String(datagram[helloRandomAt+32:])
	var sessionID, cookie, suites cryptobyte.String
	isComplete := hello.ReadUint8LengthPrefixed(&sessionID) &&
		hello.ReadUint8LengthPrefixed(&cookie) &&
		hello.ReadUint16LengthPrefixed(&suites)
	if !isComplete {
		return true
	}
	for suite := uint16(0); suites.ReadUint16(&suite); {
		if slices.Contains(PSKSuites(), dtls.CipherSuiteID(suite)) {
			return true
		}
	}
	return false
}

// ProtectedRecords copies the records that pion will authenticate. An attacker can forge the others, and pion would
// end a session because of them. All the records that are kept have the same Connection ID, which may be empty.
func ProtectedRecords(datagram []byte) (kept []byte, connectionID string) {
	for len(datagram) >= RecordHeaderSize {
		kind := datagram[0]
		idBytes := 0
		if kind == connectionIDRecord {
			idBytes = ConnectionIDBytes
		}
		if len(datagram) < RecordHeaderSize+idBytes {
			break
		}
		size := RecordHeaderSize + idBytes + int(binary.BigEndian.Uint16(datagram[lengthAt+idBytes:]))
		if size > len(datagram) {
			break
		}
		id := string(datagram[lengthAt:][:idBytes])
		isProtected := epochOf(datagram) == 1 && canBeProtected(kind)
		if isProtected && (kept == nil || id == connectionID) {
			kept = append(kept, datagram[:size]...)
			connectionID = id
		}
		datagram = datagram[size:]
	}
	return kept, connectionID
}

func canBeProtected(kind byte) bool {
	return kind == alertRecord || kind == handshakeRecord || kind == dataRecord || kind == connectionIDRecord
}
