package keystore

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/sha256"
	"errors"
	"fmt"

	"golang.org/x/crypto/argon2"

	"github.com/edgeauth/edgeauth/internal/fileio"
	"github.com/edgeauth/edgeauth/internal/secret"
)

// An Unlock returns the passphrase, or the content of the key file, of a sealed keystore.
type Unlock func() ([]byte, error)

// ErrSealed is the cause when there is no Unlock, or its secret is wrong.
var ErrSealed = errors.New("is sealed")

// A SealKind says what a keystore is sealed with.
type SealKind string

// The kinds, by the function that turns the secret into a key.
const (
	Passphrase SealKind = "argon2id"
	// KeyFile is for 32 random bytes or more, such as a systemd credential. It needs no slow key derivation.
	KeyFile SealKind = "hkdf-sha256"
)

const (
	sealMemoryKiB = 16 << 10
	sealPasses    = 8
)

// A seal is how the keys are encrypted.
type seal struct {
	Kind      SealKind `json:"kdf"`
	Salt      []byte   `json:"salt"`
	MemoryKiB uint32   `json:"memory_kib,omitempty"`
	Passes    uint32   `json:"passes,omitempty"`
	aead      cipher.AEAD
}

// tidySecret removes the line ending that editors and shells add. Only a passphrase is also decoded as text.
func tidySecret(kind SealKind, secret []byte) []byte {
	if kind == Passphrase {
		secret = fileio.DecodeText(secret)
	}
	return bytes.TrimRight(secret, "\r\n")
}

func newSeal(kind SealKind, material []byte) (*seal, error) {
	s := &seal{Kind: kind, Salt: secret.Bytes(16)}
	size := len(tidySecret(kind, material))
	switch {
	case kind == Passphrase && size < 12:
		return nil, errors.New("a passphrase needs 12 characters or more")
	case kind == Passphrase:
		s.MemoryKiB = sealMemoryKiB
		s.Passes = sealPasses
	case len(material) < 32:
		return nil, errors.New("a key file needs 32 random bytes or more")
	}
	return s, s.derive(material)
}

// derive sets the seal's cipher from the secret.
func (s *seal) derive(material []byte) error {
	key, err := s.deriveKey(tidySecret(s.Kind, material))
	if err != nil {
		return err
	}
	block, err := aes.NewCipher(key)
	if err != nil {
		return err
	}
	s.aead, err = cipher.NewGCMWithRandomNonce(block)
	return err
}

func (s *seal) deriveKey(material []byte) ([]byte, error) {
	// The cost comes from the file, so it must be bounded.
	const maxMemoryKiB, maxPasses = 1 << 20, 64
	hasValidCost := s.Passes > 0 && s.Passes <= maxPasses && s.MemoryKiB <= maxMemoryKiB
	switch {
	case s.Kind == KeyFile:
		return hkdf.Key(sha256.New, material, s.Salt, "edgeauth keystore", 32)
	case s.Kind == Passphrase && hasValidCost:
		return argon2.IDKey(material, s.Salt, s.Passes, s.MemoryKiB, 1, 32), nil
	}
	return nil, errors.New("its key derivation is unknown")
}

func (s *seal) encrypt(plain []byte) []byte {
	return s.aead.Seal(nil, nil, plain, []byte(s.Kind)) //nolint:gosec // this AEAD draws its own nonce
}

func (s *seal) decrypt(sealed []byte, unlock Unlock) ([]byte, error) {
	if unlock == nil {
		return nil, fmt.Errorf("%w, and needs its passphrase or key file", ErrSealed)
	}
	material, err := unlock()
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrSealed, err)
	}
	if err := s.derive(material); err != nil {
		return nil, corrupt(err)
	}
	plain, err := s.aead.Open(nil, nil, sealed, []byte(s.Kind))
	if err != nil {
		return nil, fmt.Errorf("%w, and the passphrase or key file is wrong, or the file is corrupt", ErrSealed)
	}
	return plain, nil
}

// Seal encrypts the file under a new secret. With an empty kind it stores the keys unencrypted again.
func (k *Keystore) Seal(kind SealKind, secret []byte) (err error) {
	var next *seal
	if kind != "" {
		next, err = newSeal(kind, secret)
		if err != nil {
			return err
		}
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.write(k.entries, next)
}

// SealedWith returns the kind of the seal, or "" if the keys are stored unencrypted.
func (k *Keystore) SealedWith() SealKind {
	k.mu.RLock()
	defer k.mu.RUnlock()
	if k.seal == nil {
		return ""
	}
	return k.seal.Kind
}
