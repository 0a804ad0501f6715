// Package clienthandle gives a client a short name, for the CoAP stacks in which its ID does not fit.
// uoscore takes an ID Context of 8 bytes, and tinydtls a PSK identity of 32.
package clienthandle

import (
	"crypto/sha256"
	"encoding/binary"
)

// MaxBytes is the length of the longest handle.
const MaxBytes = 8

const alphabet = "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz"

// Of returns the handle of the client with this ID. An ID that fits is its own handle. A longer one gets eight letters
// and digits from its SHA-256 hash, which are 47 bits. The store refuses a client whose handle another has.
//
// A handle depends on the ID alone, so it survives a restore and a rollback to a release that knows no handles.
// Devices have it in their firmware: this function must never change.
func Of(id string) string {
	if len(id) <= MaxBytes {
		return id
	}
	hash := sha256.Sum256([]byte(id))
	number := binary.BigEndian.Uint64(hash[:])
	handle := make([]byte, MaxBytes)
	for i := range handle {
		handle[i] = alphabet[number%uint64(len(alphabet))]
		number /= uint64(len(alphabet))
	}
	return string(handle)
}
