// Package b64 is base64url as JOSE defines it (RFC 7515 §2), with one spelling for each value.
package b64

import (
	"bytes"
	"encoding/base64"
	"errors"
)

var (
	encoding     = base64.RawURLEncoding.Strict()
	errMalformed = errors.New("not base64url without padding")
)

// Encode returns the text of b.
func Encode(b []byte) string { return encoding.EncodeToString(b) }

// Decode refuses padding, line breaks and stray low bits.
func Decode[T string | []byte](text T) ([]byte, error) {
	source := []byte(text)
	decoded, err := encoding.AppendDecode(nil, source)
	if err != nil || bytes.IndexByte(source, '\n') >= 0 || bytes.IndexByte(source, '\r') >= 0 {
		return nil, errMalformed
	}
	return decoded, nil
}
