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
	// KeyFile is for 32 random bytes or more, such as a systemd credential. It opens at once.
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

// tidySecret drops what editors and shells add. A key file's bytes are taken for no text.
func tidySecret(kind SealKind, secret []byte) []byte {
	if kind == Passphrase {
		secret = fileio.DecodeText(secret)
	}
	return bytes.TrimRight(secret, "\r\n")
}

func newSeal(kind SealKind, material []byte) (*seal, error) {
	s := &seal{Kind: kind, Salt: secret.Bytes(16)}
	switch size := len(tidySecret(kind, material)); {
	case kind == Passphrase && size < 12:
		return nil, errors.New("a passphrase needs 12 characters or more")
	case kind == Passphrase:
		s.MemoryKiB, s.Passes = sealMemoryKiB, sealPasses
	case len(material) < 32:
		return nil, errors.New("a key file needs 32 random bytes or more")
	}
	return s, s.derive(material)
}

func (s *seal) derive(material []byte) (err error) {
	const mostMemoryKiB, mostPasses = 1 << 20, 64
	var key []byte
	switch material = tidySecret(s.Kind, material); {
	case s.Kind == KeyFile:
		key, err = hkdf.Key(sha256.New, material, s.Salt, "edgeauth keystore", 32)
	case s.Kind == Passphrase && s.Passes > 0 && s.Passes <= mostPasses && s.MemoryKiB <= mostMemoryKiB:
		key = argon2.IDKey(material, s.Salt, s.Passes, s.MemoryKiB, 1, 32)
	default:
		err = errors.New("its key derivation is unknown")
	}
	if err != nil {
		return err
	}
	block, err := aes.NewCipher(key)
	if err == nil {
		s.aead, err = cipher.NewGCMWithRandomNonce(block)
	}
	return err
}

func (s *seal) close(plain []byte) []byte {
	return s.aead.Seal(nil, nil, plain, []byte(s.Kind)) //nolint:gosec // this AEAD draws its own nonce
}

func (s *seal) open(sealed []byte, unlock Unlock) ([]byte, error) {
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
		return nil, fmt.Errorf("%w, and the passphrase or key file is wrong, or else the file is corrupt", ErrSealed)
	}
	return plain, nil
}

// Seal encrypts the file under a new secret. With an empty kind it stores the keys in clear again.
func (k *Keystore) Seal(kind SealKind, secret []byte) (err error) {
	var next *seal
	if kind != "" {
		if next, err = newSeal(kind, secret); err != nil {
			return err
		}
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.write(k.entries, next)
}

// SealedWith returns "" if the keys are stored in clear.
func (k *Keystore) SealedWith() SealKind {
	k.mu.RLock()
	defer k.mu.RUnlock()
	if k.seal == nil {
		return ""
	}
	return k.seal.Kind
}
