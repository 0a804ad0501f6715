// Package keyparts builds private keys from the numbers that key files hold.
package keyparts

import (
	"bytes"
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rsa"
	"errors"
	"math/big"
)

// Private is a scalar or a seed in D, or an RSA key's exponent with its primes.
type Private struct{ D, P, Q []byte }

// Signer checks that the parts belong to public.
func (p Private) Signer(public crypto.PublicKey) (crypto.Signer, error) {
	number := func(part []byte) *big.Int { return new(big.Int).SetBytes(part) }
	switch public := public.(type) {
	case ed25519.PublicKey:
		if len(p.D) == ed25519.SeedSize && public.Equal(ed25519.NewKeyFromSeed(p.D).Public()) {
			return ed25519.NewKeyFromSeed(p.D), nil
		}
	case *ecdsa.PublicKey:
		private, err := ecdsa.ParseRawPrivateKey(public.Curve, FixedSize(p.D, public.Params().BitSize/8))
		if err == nil && public.Equal(private.Public()) {
			return private, nil
		}
	case *rsa.PublicKey:
		private := &rsa.PrivateKey{PublicKey: *public, D: number(p.D), Primes: []*big.Int{number(p.P), number(p.Q)}}
		if private.Precompute(); private.Validate() == nil {
			return private, nil
		}
	}
	return nil, errors.New("the key's private part does not fit its public part")
}

// FixedSize adds or drops leading zeros until number has size bytes. A number that does not fit stays longer.
// Libraries that go through a big integer drop those zeros, or add one as a sign.
func FixedSize(number []byte, size int) []byte {
	digits := bytes.TrimLeft(number, "\x00")
	padding := make([]byte, max(0, size-len(digits)))
	return append(padding, digits...)
}
