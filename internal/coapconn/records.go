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

	alertRecord, handshakeRecord, dataRecord   = 21, 22, 23
	ChangeCipherSpecRecord, connectionIDRecord = 20, 25
	clientHello                                = 1
)

// ConnectionIDBytes is the size of the Connection IDs that we hand out (RFC 9146).
const ConnectionIDBytes = 6

func epochOf(record []byte) uint16 { return binary.BigEndian.Uint16(record[epochAt:]) }

// IsFirstOfEpoch holds for Finished, among protected records.
func IsFirstOfEpoch(record []byte) bool { return [6]byte(record[epochAt+2:]) == [6]byte{} }

// HelloRandom returns the random of a datagram that starts a ClientHello.
func HelloRandom(datagram []byte) (random [32]byte, ok bool) {
	if len(datagram) < helloRandomAt+len(random) || datagram[0] != handshakeRecord || epochOf(datagram) != 0 ||
		datagram[RecordHeaderSize] != clientHello || [3]byte(datagram[fragmentOffsetAt:]) != [3]byte{} {
		return random, false
	}
	return [32]byte(datagram[helloRandomAt:]), true
}

// OffersPSK looks into the cipher suites of a datagram that starts a ClientHello. It says yes if they are cut off.
func OffersPSK(datagram []byte) bool {
	hello := cryptobyte.String(datagram[helloRandomAt+32:])
	var sessionID, cookie, suites cryptobyte.String
	if !hello.ReadUint8LengthPrefixed(&sessionID) || !hello.ReadUint8LengthPrefixed(&cookie) || !hello.ReadUint16LengthPrefixed(&suites) {
		return true
	}
	for suite := uint16(0); suites.ReadUint16(&suite); {
		if slices.Contains(PSKSuites(), dtls.CipherSuiteID(suite)) {
			return true
		}
	}
	return false
}

// ProtectedRecords copies the records that pion will authenticate. Anyone can
// forge the others, and pion would end a session over them. All have the same
// Connection ID, which may be none.
func ProtectedRecords(datagram []byte) (kept []byte, connectionID string) {
	for len(datagram) >= RecordHeaderSize {
		kind, idBytes := datagram[0], 0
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
		isProtected := epochOf(datagram) == 1 && (kind == alertRecord || kind == handshakeRecord || kind == dataRecord || kind == connectionIDRecord)
		if isProtected && (kept == nil || id == connectionID) {
			kept, connectionID = append(kept, datagram[:size]...), id
		}
		datagram = datagram[size:]
	}
	return kept, connectionID
}
