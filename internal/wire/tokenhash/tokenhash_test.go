package tokenhash

import (
	"crypto/sha256"
	"encoding/base64"
	"slices"
	"testing"

	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

func TestEveryEncodingOfACWTHasItsHash(t *testing.T) {
	// RFC 9770, Figure 3
	const protected, ciphertext = `5820 a3010a044c53796d6d6574726963313238054d99a0d7846e762c49ffe8a63e0b`,
		`b918a11fd81e438b7f973d9e2e119bcb22424ba0f38a80f27562f400ee1d0d6c0fdb559c02421fd384fc2ebe22d7071378
		b0ea7428fff157444d45f7e6afcda1aae5f6495830c58627087fc5b4974f319a8707a635dd643b`
	issued := kit.Hex("d83d d0 83" + protected + "a0 5858" + ciphertext)
	text := []byte(base64.RawURLEncoding.EncodeToString(issued))
	untagged := sha256.Sum256([]byte(base64.RawURLEncoding.EncodeToString(issued[2:])))
	for _, token := range [][]byte{
		issued, text, issued[2:], issued[3:],
		kit.Hex("d83d d0 83" + protected + "a0 590058" + ciphertext),
		kit.Hex("d83d d0 83" + protected + "a1 1863 00 5858" + ciphertext),
	} {
		if got := Of(token); !slices.Equal(got, [][32]byte{sha256.Sum256(text)}) {
			t.Errorf("%x: got %x", token, got)
		}
		if got := Untagged(token); !slices.Equal(got, [][32]byte{untagged}) {
			t.Errorf("%x: got %x without the tag", token, got)
		}
		// Another issuer may list either.
		if got := WithTwin(token); !slices.Equal(got, [][32]byte{sha256.Sum256(text), untagged}) {
			t.Errorf("%x: got %x for a subscriber", token, got)
		}
	}
}
