package codec

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rsa"
	"errors"
	"fmt"
	"math/big"
)

// ECPoint builds a public key from coordinates of the curve's full width (RFC 7518 §6.2.1.2).
// core.NewPublicKey then checks that it is a point on the curve.
func ECPoint(curve elliptic.Curve, x, y []byte) (crypto.PublicKey, error) {
	size := curve.Params().BitSize / 8
	if len(x) != size || len(y) != size {
		return nil, fmt.Errorf("the key's x and y must have %d bytes each", size)
	}
	//nolint:staticcheck // parsing would check the point, which core.NewPublicKey does again
	return &ecdsa.PublicKey{Curve: curve, X: new(big.Int).SetBytes(x), Y: new(big.Int).SetBytes(y)}, nil
}

// RSAKey builds a public key, which core.NewPublicKey then validates.
func RSAKey(modulus, exponent []byte) (crypto.PublicKey, error) {
	e := new(big.Int).SetBytes(exponent)
	if e.BitLen() > 31 {
		return nil, errors.New("the RSA key's exponent is too large")
	}
	return &rsa.PublicKey{N: new(big.Int).SetBytes(modulus), E: int(e.Int64())}, nil
}
