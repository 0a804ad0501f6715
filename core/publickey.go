package core

import (
	"bytes"
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rsa"
	"errors"
	"fmt"
	"math"
	"math/big"
	"slices"

	"filippo.io/edwards25519"
)

// Shorter RSA keys are weak, and longer ones let an attacker waste CPU time.
const (
	minRSABits = 2048
	maxRSABits = 8192
)

var errNotOnCurve = errors.New("the key is not a point on its curve")

// clonePublicKey returns a key that shares no memory with public. A caller that reused its
// buffer would otherwise change the key after its thumbprint had been computed.
func clonePublicKey(public crypto.PublicKey) (crypto.PublicKey, error) {
	switch public := public.(type) {
	case ed25519.PublicKey:
		return slices.Clone(public), nil
	case *rsa.PublicKey:
		if public.N == nil {
			return nil, errors.New("the RSA key has no modulus")
		}
		return &rsa.PublicKey{N: new(big.Int).Set(public.N), E: public.E}, nil
	case *ecdsa.PublicKey:
		return cloneECDSA(public)
	}
	return public, nil
}

// cloneECDSA copies the coordinates as they are. Encoding and parsing the key would check the point twice more.
//
//nolint:staticcheck // X and Y are deprecated because they can be invalid, and inspectECDSA checks the copy
func cloneECDSA(public *ecdsa.PublicKey) (crypto.PublicKey, error) {
	if public.Curve != elliptic.P256() && public.Curve != elliptic.P384() {
		return nil, errors.New("the key's curve is neither P-256 nor P-384")
	}
	if public.X == nil || public.Y == nil {
		return nil, errNotOnCurve
	}
	return &ecdsa.PublicKey{Curve: public.Curve, X: new(big.Int).Set(public.X), Y: new(big.Int).Set(public.Y)}, nil
}

// inspectPublicKey validates a key, and lists the algorithms that it can serve.
func inspectPublicKey(public crypto.PublicKey) (keyParameters, []Algorithm, error) {
	switch public := public.(type) {
	case *ecdsa.PublicKey:
		return inspectECDSA(public)
	case ed25519.PublicKey:
		parameters := keyParameters{keyType: okp, curve: curveEd25519, first: public}
		return parameters, []Algorithm{Ed25519}, checkEd25519(public)
	case *rsa.PublicKey:
		return inspectRSA(public)
	}
	return keyParameters{}, nil, errors.New("the key is none of P-256, P-384, Ed25519 and RSA")
}

func inspectECDSA(public *ecdsa.PublicKey) (keyParameters, []Algorithm, error) {
	onCurve, algorithm := curveP256, ES256
	if public.Curve == elliptic.P384() {
		onCurve, algorithm = curveP384, ES384
	}
	point, err := public.Bytes()
	if err != nil {
		return keyParameters{}, nil, errNotOnCurve
	}
	// The point is the byte 4, then x, then y.
	size := len(point) / 2
	parameters := keyParameters{keyType: ec2, curve: onCurve, first: point[1 : 1+size], second: point[1+size:]}
	return parameters, []Algorithm{algorithm, ECDHES, ECDHESA128KW, ECDHESA256KW}, nil
}

func checkEd25519(public ed25519.PublicKey) error {
	point, err := new(edwards25519.Point).SetBytes(public)
	if err != nil || !bytes.Equal(point.Bytes(), public) {
		return errNotOnCurve
	}
	// Anyone can sign for such a key.
	if point.MultByCofactor(point).Equal(edwards25519.NewIdentityPoint()) == 1 {
		return errors.New("the key is a point of small order")
	}
	return nil
}

func inspectRSA(public *rsa.PublicKey) (keyParameters, []Algorithm, error) {
	modulusIsOdd := public.N.Bit(0) == 1
	exponentIsUsable := public.E >= 3 && public.E%2 == 1 && public.E <= math.MaxInt32
	if !modulusIsOdd || !exponentIsUsable {
		return keyParameters{}, nil, errors.New("the RSA key has an unusable modulus or exponent")
	}
	bits := public.N.BitLen()
	if bits < minRSABits || bits > maxRSABits {
		err := fmt.Errorf("the RSA key has %d bits, and needs %d to %d", bits, minRSABits, maxRSABits)
		return keyParameters{}, nil, err
	}
	exponent := big.NewInt(int64(public.E))
	parameters := keyParameters{keyType: rsaType, first: public.N.Bytes(), second: exponent.Bytes()}
	return parameters, []Algorithm{RS256, PS256, RSAOAEP, RSAOAEP256}, nil
}
