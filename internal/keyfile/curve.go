package keyfile

import (
	"bytes"
	"cmp"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/x509/pkix"
	"encoding/asn1"
	"errors"
	"fmt"
	"math/big"
	"slices"

	"github.com/edgeauth/edgeauth/core"
)

const (
	ecPublicKeyOID = "1.2.840.10045.2.1"
	primeFieldOID  = "1.2.840.10045.1.1"
)

var (
	curvesByOID = map[string]elliptic.Curve{"1.2.840.10045.3.1.7": elliptic.P256(), "1.3.132.0.34": elliptic.P384()}
	// otherCurves names the curves that are most often made by mistake.
	otherCurves = map[string]string{"1.3.132.0.10": "secp256k1", "1.3.36.3.3.2.8.1.1.7": "brainpoolP256r1"}
)

// parseUnusualECKey reads the EC keys that crypto/x509 refuses: those with explicit curve parameters, and those with
// a compressed point. It takes SPKI, PKCS #8 and SEC 1, and returns ErrUnknownFormat for anything else.
func parseUnusualECKey(der []byte) (*core.Key, error) {
	var spki struct {
		Algorithm pkix.AlgorithmIdentifier
		Point     asn1.BitString
	}
	if unmarshalDER(der, &spki) && spki.Algorithm.Algorithm.String() == ecPublicKeyOID {
		return parseECPublic(spki.Algorithm.Parameters.FullBytes, spki.Point.RightAlign())
	}
	var pkcs8 struct {
		Version   int
		Algorithm pkix.AlgorithmIdentifier
		Key       []byte
	}
	if unmarshalDER(der, &pkcs8) && pkcs8.Algorithm.Algorithm.String() == ecPublicKeyOID {
		return parseECPrivate(pkcs8.Algorithm.Parameters.FullBytes, pkcs8.Key)
	}
	return parseECPrivate(nil, der)
}

func parseECPublic(parameters, point []byte) (*core.Key, error) {
	curve, err := parseCurve(parameters)
	if err != nil {
		return nil, err
	}
	public := decodePoint(curve, point)
	if public == nil {
		return nil, fmt.Errorf("the key is not a point on %s", curve.Params().Name)
	}
	return core.NewPublicKey("", "", public)
}

// parseECPrivate reads SEC 1. The curve comes from parameters, or from the key itself if parameters is empty.
func parseECPrivate(parameters, der []byte) (*core.Key, error) {
	var sec1 struct {
		Version    int
		Scalar     []byte
		Parameters asn1.RawValue `asn1:"optional,explicit,tag:0"`
	}
	if !unmarshalDER(der, &sec1) || sec1.Version != 1 {
		return nil, ErrUnknownFormat
	}
	if len(parameters) == 0 {
		parameters = sec1.Parameters.Bytes
	}
	curve, err := parseCurve(parameters)
	if err != nil {
		return nil, err
	}
	errOutOfRange := fmt.Errorf("the private key is out of range for %s", curve.Params().Name)
	// Some tools drop the scalar's leading zeros, or add one as a sign.
	scalar := new(big.Int).SetBytes(sec1.Scalar)
	if scalar.BitLen() > curve.Params().BitSize {
		return nil, errOutOfRange
	}
	private, err := ecdsa.ParseRawPrivateKey(curve, scalar.FillBytes(make([]byte, coordinateSize(curve))))
	if err != nil {
		return nil, errOutOfRange
	}
	return core.NewPrivateKey("", "", private)
}

// explicitCurve describes a curve by its numbers, where most keys give its name.
type explicitCurve struct {
	Version int
	Field   struct {
		Type  asn1.ObjectIdentifier
		Prime *big.Int
	}
	Equation  struct{ A, B []byte }
	Generator []byte
	Order     *big.Int
	Cofactor  int `asn1:"optional,default:1"`
}

func parseCurve(parameters []byte) (elliptic.Curve, error) {
	var id asn1.ObjectIdentifier
	if unmarshalDER(parameters, &id) {
		if curve, known := curvesByOID[id.String()]; known {
			return curve, nil
		}
		name := cmp.Or(otherCurves[id.String()], id.String())
		return nil, fmt.Errorf("the key's curve is %.40s, and must be P-256 (prime256v1) or P-384", name)
	}
	var explicit explicitCurve
	if !unmarshalDER(parameters, &explicit) {
		return nil, errors.New("the key's curve parameters are missing, or not those of P-256 or P-384")
	}
	for _, curve := range curves {
		if explicit.describes(curve) {
			return curve, nil
		}
	}
	return nil, errors.New("the key's explicit curve parameters are not those of P-256 or P-384")
}

// describes compares every number, because a key under another generator is another key.
func (e explicitCurve) describes(curve elliptic.Curve) bool {
	named := curve.Params()
	a := new(big.Int).Sub(named.P, big.NewInt(3)) // a is -3 on both curves
	generator := slices.Concat([]byte{uncompressed}, named.Gx.Bytes(), named.Gy.Bytes())
	compressedGenerator := elliptic.MarshalCompressed(curve, named.Gx, named.Gy)

	sameField := e.Field.Type.String() == primeFieldOID && e.Field.Prime.Cmp(named.P) == 0
	sameEquation := new(big.Int).SetBytes(e.Equation.A).Cmp(a) == 0 &&
		new(big.Int).SetBytes(e.Equation.B).Cmp(named.B) == 0
	sameGenerator := bytes.Equal(e.Generator, generator) || bytes.Equal(e.Generator, compressedGenerator)
	sameOrder := e.Order.Cmp(named.N) == 0 && e.Cofactor == 1
	return sameField && sameEquation && sameGenerator && sameOrder
}
