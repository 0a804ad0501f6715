package codec

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rsa"
	"errors"
	"fmt"
	"math/big"
	"slices"
)

// ECPoint builds a public key from coordinates of the curve's full width (RFC 7518 §6.2.1.2).
func ECPoint(curve elliptic.Curve, x, y []byte) (crypto.PublicKey, error) {
	size := curve.Params().BitSize / 8
	if len(x) != size || len(y) != size {
		return nil, fmt.Errorf("the key's x and y must have %d bytes each", size)
	}
	public, err := ecdsa.ParseUncompressedPublicKey(curve, slices.Concat([]byte{4}, x, y))
	if err != nil {
		return nil, errors.New("the key is not a point on its curve")
	}
	return public, nil
}

// RSAKey builds a public key, which core.NewPublicKey then validates.
func RSAKey(modulus, exponent []byte) (crypto.PublicKey, error) {
	e := new(big.Int).SetBytes(exponent)
	if e.BitLen() > 31 {
		return nil, errors.New("the RSA key's exponent is too large")
	}
	return &rsa.PublicKey{N: new(big.Int).SetBytes(modulus), E: int(e.Int64())}, nil
}
