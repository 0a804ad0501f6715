// Package secret generates random keys and identifiers.
package secret

import (
	"crypto/rand"
	"encoding/base64"
)

// Bytes returns n random bytes.
func Bytes(n int) []byte {
	b := make([]byte, n)
	_, _ = rand.Read(b) // it never fails
	return b
}

// CString returns n random bytes with no zero and no newline among them.
// OpenSSL cuts a PSK identity at a zero, libcoap takes keys as command
// arguments, and a shell drops a final newline. Sixteen such bytes hold 127.8 bits.
func CString(n int) []byte {
	b := Bytes(n)
	for i := range b {
		for b[i] == 0 || b[i] == '\n' {
			b[i] = Bytes(1)[0]
		}
	}
	return b
}

// Text returns n random bytes as base64url, which needs no escaping in a URL,
// a form or a header. It never starts with a dash, so that no command reads it as a flag.
func Text(n int) string {
	for {
		if text := base64.RawURLEncoding.EncodeToString(Bytes(n)); text[0] != '-' {
			return text
		}
	}
}
