package core

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/subtle"
	"fmt"
	"slices"
	"sync"

	"github.com/edgeauth/edgeauth/internal/secret"
	"github.com/edgeauth/edgeauth/internal/sigtable"
)

// A Key is a public, private or secret key together with its one algorithm: no
// token or proof can choose another for it. Keys are validated when they are
// made, never change, and are safe for concurrent use.
type Key struct {
	id        string
	algorithm Algorithm
	public    crypto.PublicKey
	signer    crypto.Signer
	secret    []byte
	// parameters and thumbprint identify the key's material.
	parameters keyParameters
	thumbprint Thumbprint
	// table and macs are nil unless Precomputed made the key.
	table func() sigtable.Table
	macs  *sync.Pool
}

// NewPublicKey validates and copies a P-256, P-384, Ed25519 or RSA key. With an
// empty algorithm it takes the key's own, which for RSA is RS256.
func NewPublicKey(id string, algorithm Algorithm, public crypto.PublicKey) (*Key, error) {
	public, err := clonePublicKey(public)
	if err != nil {
		return nil, err
	}
	parameters, algorithms, err := inspectPublicKey(public)
	if err != nil {
		return nil, err
	}
	if algorithm == "" {
		algorithm = algorithms[0]
	}
	if !slices.Contains(algorithms, algorithm) {
		return nil, fmt.Errorf("the key is for %s, not %s", algorithms[0], algorithm)
	}
	return &Key{
		id:         id,
		algorithm:  algorithm,
		public:     public,
		parameters: parameters,
		thumbprint: parameters.jwkThumbprint(),
	}, nil
}

// NewPrivateKey is NewPublicKey for a key that can sign, perhaps in hardware.
func NewPrivateKey(id string, algorithm Algorithm, signer crypto.Signer) (*Key, error) {
	key, err := NewPublicKey(id, algorithm, signer.Public())
	if err != nil {
		return nil, err
	}
	key.signer = signer
	if private, isSlice := signer.(ed25519.PrivateKey); isSlice {
		key.signer = slices.Clone(private)
	}
	return key, nil
}

// NewSecretKey copies a symmetric key. With an empty algorithm it takes HS256
// if the key is long enough for that, and otherwise PSK.
func NewSecretKey(id string, algorithm Algorithm, material []byte) (*Key, error) {
	if algorithm == "" {
		algorithm = PSK
		if len(material) >= HS256.secretSize() {
			algorithm = HS256
		}
	}
	size := algorithm.secretSize()
	if size == 0 {
		return nil, fmt.Errorf("a symmetric key cannot serve %s", algorithm)
	}
	tooLong := len(material) > size && algorithm.IsCipher()
	if len(material) < size || tooLong {
		return nil, fmt.Errorf("the key has %d bytes, and %s needs %d", len(material), algorithm, size)
	}
	material = slices.Clone(material)
	parameters := keyParameters{keyType: symmetric, first: material}
	return &Key{
		id:         id,
		algorithm:  algorithm,
		secret:     material,
		parameters: parameters,
		thumbprint: parameters.jwkThumbprint(),
	}, nil
}

// GenerateKey makes a new private or secret key.
func GenerateKey(id string, algorithm Algorithm) (*Key, error) {
	if size := algorithm.secretSize(); size > 0 {
		return NewSecretKey(id, algorithm, secret.CString(size))
	}
	var signer crypto.Signer
	var err error
	switch algorithm {
	case ES256, ECDHESA256KW:
		signer, err = ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	case ES384:
		signer, err = ecdsa.GenerateKey(elliptic.P384(), rand.Reader)
	case Ed25519:
		_, signer, err = ed25519.GenerateKey(rand.Reader)
	case RS256, PS256:
		signer, err = rsa.GenerateKey(rand.Reader, minRSABits)
	default:
		return nil, fmt.Errorf("unknown algorithm %q", algorithm)
	}
	if err != nil {
		return nil, err
	}
	return NewPrivateKey(id, algorithm, signer)
}

// ID returns the key's identifier, which may be empty. In COSE it is any bytes.
func (k *Key) ID() string { return k.id }

// Algorithm returns what the key is for.
func (k *Key) Algorithm() Algorithm { return k.algorithm }

// IsSecret reports whether the key is symmetric.
func (k *Key) IsSecret() bool { return k.secret != nil }

// Secret returns a copy of a symmetric key's bytes, or nil.
func (k *Key) Secret() []byte { return slices.Clone(k.secret) }

// Public returns the public half of an asymmetric key, or nil. The caller must not change it.
func (k *Key) Public() crypto.PublicKey { return k.public }

// Signer returns the private half of an asymmetric key, or nil.
func (k *Key) Signer() crypto.Signer { return k.signer }

// Equal compares key material in constant time. IDs and algorithms do not
// count, and a private key equals its public half.
func (k *Key) Equal(other *Key) bool {
	return k != nil && other != nil && subtle.ConstantTimeCompare(k.thumbprint[:], other.thumbprint[:]) == 1
}

// Format keeps key material out of logs, whatever the verb.
func (k *Key) Format(state fmt.State, _ rune) {
	_, _ = fmt.Fprintf(state, "%s key %q", k.algorithm, k.id)
}
