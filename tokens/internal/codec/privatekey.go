package codec

import (
	"bytes"
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rsa"
	"errors"
	"math/big"
)

// PrivateParts are the numbers of a private key, as a key file holds them.
type PrivateParts struct {
	// D is an ECDSA scalar, an Ed25519 seed or an RSA private exponent.
	D []byte
	// P and Q are the primes of an RSA key.
	P, Q []byte
}

var errMismatchedKey = errors.New("the key's private part does not fit its public part")

// Signer builds the private key, and checks that it belongs to public.
func (p PrivateParts) Signer(public crypto.PublicKey) (crypto.Signer, error) {
	switch public := public.(type) {
	case ed25519.PublicKey:
		if len(p.D) != ed25519.SeedSize {
			return nil, errMismatchedKey
		}
		private := ed25519.NewKeyFromSeed(p.D)
		if !public.Equal(private.Public()) {
			return nil, errMismatchedKey
		}
		return private, nil
	case *ecdsa.PublicKey:
		private, err := ecdsa.ParseRawPrivateKey(public.Curve, FixedSize(p.D, public.Params().BitSize/8))
		if err != nil || !public.Equal(private.Public()) {
			return nil, errMismatchedKey
		}
		return private, nil
	case *rsa.PublicKey:
		number := func(part []byte) *big.Int { return new(big.Int).SetBytes(part) }
		private := &rsa.PrivateKey{PublicKey: *public, D: number(p.D), Primes: []*big.Int{number(p.P), number(p.Q)}}
		private.Precompute()
		if private.Validate() != nil {
			return nil, errMismatchedKey
		}
		return private, nil
	}
	return nil, errMismatchedKey
}

// FixedSize adds or drops leading zeros until number has size bytes. A number that does not fit stays longer.
// Libraries that go through a big integer drop those zeros, or add one as a sign.
func FixedSize(number []byte, size int) []byte {
	digits := bytes.TrimLeft(number, "\x00")
	padding := make([]byte, max(0, size-len(digits)))
	return append(padding, digits...)
}
