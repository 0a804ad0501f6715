package cwt

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rsa"
	"errors"
	"fmt"
	"math/big"

	"github.com/veraison/go-cose"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/wire/strictcbor"
	"github.com/edgeauth/edgeauth/tokens/internal/codec"
)

// keyTypeRSA is from RFC 8230, which go-cose does not cover.
const keyTypeRSA cose.KeyType = 3

// keyFields is a COSE_Key (RFC 9052 §7). What the negative labels mean depends on its type.
type keyFields struct {
	Type      strictcbor.Value `cbor:"1,keyasint"`
	ID        strictcbor.Value `cbor:"2,keyasint"`
	Algorithm strictcbor.Value `cbor:"3,keyasint"`
	First     strictcbor.Value `cbor:"-1,keyasint"`
	Second    strictcbor.Value `cbor:"-2,keyasint"`
	Third     strictcbor.Value `cbor:"-3,keyasint"`
	Fourth    strictcbor.Value `cbor:"-4,keyasint"`
	Fifth     strictcbor.Value `cbor:"-5,keyasint"`
}

// ParseKey reads and validates a public or symmetric COSE_Key. It refuses private keys.
func ParseKey(data []byte) (*core.Key, error) {
	fields, err := strictcbor.Map[keyFields](data)
	if err != nil {
		return nil, fmt.Errorf("COSE_Key: %w", err)
	}
	return fields.key()
}

// key converts the fields to a key. It does not use go-cose's decoder, which panics on some types of crv and accepts
// points that are not on the curve.
func (f *keyFields) key() (*core.Key, error) {
	var read strictcbor.Reader
	keyType := cose.KeyType(read.Int("kty", f.Type))
	id := read.Name("kid", f.ID)
	algorithm := algorithmOf(read.Int("alg", f.Algorithm))
	if f.Algorithm.Present() && algorithm == "" {
		read.Fail(errors.New("the key's alg is not supported"))
	}
	if keyType == cose.KeyTypeSymmetric {
		material := read.Bytes("k", f.First)
		if read.Err != nil {
			return nil, read.Err
		}
		return core.NewSecretKey(id, algorithm, material)
	}
	// The private parameter d has the label -4, or -3 in an RSA key.
	isPrivate := f.Fourth.Present() || keyType == keyTypeRSA && f.Third.Present()
	if isPrivate {
		read.Fail(errors.New("the COSE_Key holds a private key"))
	}
	public, err := f.publicKey(keyType, &read)
	read.Fail(err)
	if read.Err != nil {
		return nil, read.Err
	}
	return core.NewPublicKey(id, algorithm, public)
}

func (f *keyFields) publicKey(keyType cose.KeyType, read *strictcbor.Reader) (crypto.PublicKey, error) {
	if keyType == keyTypeRSA {
		return codec.RSAKey(read.Bytes("n", f.First), read.Bytes("e", f.Second))
	}
	switch curve := cose.Curve(read.Int("crv", f.First)); {
	case keyType == cose.KeyTypeEC2 && curve == cose.CurveP256:
		return f.point(elliptic.P256(), read)
	case keyType == cose.KeyTypeEC2 && curve == cose.CurveP384:
		return f.point(elliptic.P384(), read)
	case keyType == cose.KeyTypeOKP && curve == cose.CurveEd25519:
		return ed25519.PublicKey(read.Bytes("x", f.Second)), nil
	default:
		return nil, fmt.Errorf("kty %d with crv %d is none of P-256, P-384, Ed25519 and RSA", keyType, curve)
	}
}

// point reads an EC2 key, whose y is a coordinate or only its sign (RFC 9053 §7.1.1).
func (f *keyFields) point(curve elliptic.Curve, read *strictcbor.Reader) (crypto.PublicKey, error) {
	x := read.SharedBytes("x", f.Second)
	odd, compressed := f.Third.Bool()
	if !compressed {
		return codec.ECPoint(curve, x, read.SharedBytes("y", f.Third))
	}
	prefix := byte(2)
	if odd {
		prefix = 3
	}
	_, y := elliptic.UnmarshalCompressed(curve, append([]byte{prefix}, x...))
	if y == nil {
		return nil, errors.New("the key is not a point on its curve")
	}
	return codec.ECPoint(curve, x, y.FillBytes(make([]byte, len(x))))
}

// MarshalKey writes the public half of an asymmetric key, or a whole symmetric
// key, as a COSE_Key. It writes alg only where ParseKey could not infer it.
func MarshalKey(key *core.Key) ([]byte, error) {
	encoded, err := toCOSE(key)
	if err != nil {
		return nil, err
	}
	return encoded.MarshalCBOR()
}

func toCOSE(key *core.Key) (*cose.Key, error) {
	encoded := cose.NewKeySymmetric(key.Secret())
	switch public := key.Public().(type) {
	case *ecdsa.PublicKey:
		// go-cose's own constructor drops leading zeros of the coordinates.
		point, err := public.Bytes()
		if err != nil {
			return nil, err
		}
		size := len(point) / 2
		curve := cose.CurveP256
		if key.Algorithm() == core.ES384 {
			curve = cose.CurveP384
		}
		encoded = &cose.Key{Type: cose.KeyTypeEC2, Params: map[any]any{
			cose.KeyLabelEC2Curve: curve,
			cose.KeyLabelEC2X:     point[1 : 1+size],
			cose.KeyLabelEC2Y:     point[1+size:],
		}}
	case ed25519.PublicKey:
		encoded = &cose.Key{Type: cose.KeyTypeOKP, Params: map[any]any{
			cose.KeyLabelOKPCurve: cose.CurveEd25519,
			cose.KeyLabelOKPX:     []byte(public),
		}}
	case *rsa.PublicKey:
		encoded = &cose.Key{Type: keyTypeRSA, Params: map[any]any{
			int64(-1): public.N.Bytes(),
			int64(-2): big.NewInt(int64(public.E)).Bytes(),
		}}
	}
	if key.ID() != "" {
		encoded.ID = []byte(key.ID())
	}
	algorithm := key.Algorithm()
	if algorithm.IsCipher() || algorithm == core.PS256 || algorithm == core.HS256Truncated {
		encoded.Algorithm = cose.Algorithm(algorithmID(algorithm))
	}
	return encoded, nil
}
