package oscore

import (
	"bytes"
	"encoding/binary"
	"errors"
	"slices"

	"github.com/plgd-dev/go-coap/v3/message"
)

// Option is the number of the OSCORE option.
const Option message.OptionID = 9

// The first byte of the option (§6.1).
const (
	partialIVMask = 0x07
	hasKeyID      = 0x08
	hasIDContext  = 0x10
	reservedFlags = 0xe0

	maxPartialIVBytes = 5
	maxIDContextBytes = 255 - 2 - maxPartialIVBytes - MaxIDBytes
)

// The failures of §8.2 and §7.4, in the words of their diagnostic payloads.
//
//nolint:staticcheck // the RFC's own capitals
var (
	ErrMalformed  = errors.New("Failed to decode COSE")
	ErrNoContext  = errors.New("Security context not found")
	ErrReplay     = errors.New("Replay detected")
	ErrDecryption = errors.New("Decryption failed")
)

// A Header is the value of the OSCORE option. An absent part is nil.
type Header struct {
	PartialIV, IDContext, KeyID []byte
}

// ReadHeader returns the header of a protected message.
func ReadHeader(m message.Message) (Header, error) {
	first, end, err := m.Options.Find(Option)
	if err != nil {
		return Header{}, ErrMalformed
	}
	isRepeated := end != first+1
	if isRepeated || len(m.Payload) == 0 {
		return Header{}, ErrMalformed
	}
	return decodeHeader(m.Options[first].Value)
}

// decodeHeader reads the flag byte, and then the Partial IV, the ID Context and the key ID that it announces (§6.1).
func decodeHeader(value []byte) (Header, error) {
	var h Header
	if len(value) == 0 {
		return h, nil
	}
	flags, rest := value[0], value[1:]
	size := int(flags & partialIVMask)
	hasBadFlags := flags == 0 || flags&reservedFlags != 0 // without flags, the option must be empty
	if hasBadFlags || size > min(maxPartialIVBytes, len(rest)) {
		return h, ErrMalformed
	}
	if size > 0 {
		h.PartialIV, rest = rest[:size], rest[size:]
	}
	if flags&hasIDContext != 0 {
		if len(rest) == 0 || int(rest[0]) >= len(rest) {
			return h, ErrMalformed
		}
		end := 1 + int(rest[0])
		h.IDContext, rest = rest[1:end], rest[end:]
	}
	if flags&hasKeyID != 0 {
		h.KeyID = rest
	} else if len(rest) > 0 {
		return h, ErrMalformed
	}
	return h, nil
}

func (h Header) encode() []byte {
	value := slices.Concat([]byte{byte(len(h.PartialIV))}, h.PartialIV)
	if h.IDContext != nil {
		value = slices.Concat(value, []byte{byte(len(h.IDContext))}, h.IDContext)
		value[0] |= hasIDContext
	}
	if h.KeyID != nil {
		value = append(value, h.KeyID...)
		value[0] |= hasKeyID
	}
	if value[0] == 0 {
		return nil
	}
	return value
}

func encodePartialIV(number uint64) []byte {
	if number == 0 {
		return []byte{0}
	}
	return bytes.TrimLeft(binary.BigEndian.AppendUint64(nil, number), "\x00")
}

func decodePartialIV(partialIV []byte) (number uint64) {
	for _, b := range partialIV {
		number = number<<8 | uint64(b)
	}
	return number
}
