// Package b64 is base64url as JOSE defines it (RFC 7515 §2), with one spelling for each value.
package b64

import (
	"encoding/base64"
	"errors"
)

var (
	encoding     = base64.RawURLEncoding.Strict()
	errMalformed = errors.New("not base64url without padding")
)

// Encode returns the text of b.
func Encode(b []byte) string { return encoding.EncodeToString(b) }

// Decode returns the bytes of text. It refuses padding, line breaks, and unused final bits that are not zero.
func Decode[T string | []byte](text T) ([]byte, error) {
	if len(text) == 0 {
		return nil, nil
	}
	return Append(make([]byte, 0, encoding.DecodedLen(len(text))), []byte(text))
}

// Append is Decode that adds to buffer.
func Append(buffer, text []byte) ([]byte, error) {
	decoded, err := encoding.AppendDecode(buffer, text)
	if err != nil {
		return nil, errMalformed
	}
	// The standard decoder skips line breaks. They show as text that is longer than the decoded bytes need.
	if encoding.EncodedLen(len(decoded)-len(buffer)) != len(text) {
		return nil, errMalformed
	}
	return decoded, nil
}

// DecodeText is Decode for what will be read as text.
func DecodeText(text []byte) (string, error) {
	var usual [512]byte
	decoded, err := Append(usual[:0], text)
	return string(decoded), err
}

// AppendEncoded adds the text of b to buffer.
func AppendEncoded(buffer, b []byte) []byte { return encoding.AppendEncode(buffer, b) }
