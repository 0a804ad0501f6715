package coap

import "encoding/binary"

// The layout of a DTLS record, and of a ClientHello within one (RFC 6347 §4.1, §4.2.2).
const (
	epochAt          = 3
	lengthAt         = 11
	recordHeaderSize = 13
	fragmentOffsetAt = 19
	helloRandomAt    = 27

	alertRecord, handshakeRecord, dataRecord = 21, 22, 23
	clientHello                              = 1
)

func epochOf(record []byte) uint16 { return binary.BigEndian.Uint16(record[epochAt:]) }

// helloRandom returns the random of a datagram that starts a ClientHello.
func helloRandom(datagram []byte) (random [32]byte, ok bool) {
	if len(datagram) < helloRandomAt+len(random) || datagram[0] != handshakeRecord || epochOf(datagram) != 0 ||
		datagram[recordHeaderSize] != clientHello || [3]byte(datagram[fragmentOffsetAt:]) != [3]byte{} {
		return random, false
	}
	return [32]byte(datagram[helloRandomAt:]), true
}

// protectedRecords keeps the records that pion will authenticate, and reuses
// datagram for them. Anyone can forge the others, and pion would end a session over them.
func protectedRecords(datagram []byte) []byte {
	kept := datagram[:0]
	for len(datagram) >= recordHeaderSize {
		size := recordHeaderSize + int(binary.BigEndian.Uint16(datagram[lengthAt:]))
		if size > len(datagram) {
			break
		}
		if kind := datagram[0]; epochOf(datagram) == 1 && (kind == alertRecord || kind == handshakeRecord || kind == dataRecord) {
			kept = append(kept, datagram[:size]...)
		}
		datagram = datagram[size:]
	}
	return kept
}
