package cosemsg

import (
	"crypto/aes"
	"crypto/cipher"
	"errors"

	"github.com/pion/dtls/v3/pkg/crypto/ccm"

	"github.com/edgeauth/edgeauth/internal/secret"
)

// NewAEAD returns AES-CCM for its three algorithms, and otherwise AES-GCM (RFC 9053 §4).
func NewAEAD(algorithm int64, key []byte) (cipher.AEAD, error) {
	block, err := aes.NewCipher(key)
	if err != nil {
		return nil, err
	}
	const shortTag, longTag, nonceBytes = 8, 16, 13
	switch algorithm {
	case AESCCM:
		return ccm.NewCCM(block, shortTag, nonceBytes)
	case AESCCM128, AESCCM256:
		return ccm.NewCCM(block, longTag, nonceBytes)
	}
	return cipher.NewGCM(block)
}

// Encrypt makes an Encrypt0 with a random IV.
func Encrypt(algorithm int64, keyID, key, plaintext []byte) (*Message, error) {
	aead, err := NewAEAD(algorithm, key)
	if err != nil {
		return nil, err
	}
	// The length of an AES-CCM-16 message must fit 16 bits.
	if len(plaintext) >= 1<<16 {
		return nil, errors.New("the content is too large to encrypt")
	}
	message, err := New(Header{Algorithm: algorithm, KeyID: keyID, IV: secret.CString(aead.NonceSize())})
	if err != nil {
		return nil, err
	}
	message.Content = aead.Seal(nil, message.IV, plaintext, message.Covered(nil))
	return message, nil
}

// Decrypt returns the plaintext of an Encrypt0. external is the externally supplied data of RFC 9052 §4.3.
func (m *Message) Decrypt(key, external []byte) ([]byte, error) {
	aead, err := NewAEAD(m.Algorithm, key)
	if err != nil {
		return nil, err
	}
	if len(m.IV) != aead.NonceSize() {
		return nil, errors.New("the IV has the wrong length")
	}
	return aead.Open(nil, m.IV, m.Content, m.Covered(external))
}
