package cwt

import (
	"cmp"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rsa"
	"fmt"
	"math/big"

	"github.com/veraison/go-cose"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/wire/strictcbor"
	"github.com/edgeauth/edgeauth/tokens/internal/codec"
)

// ParsePrivateKey is like [ParseKey], for a key file. It also accepts a private key, and coordinates whose leading
// zeros were dropped.
func ParsePrivateKey(data []byte) (*core.Key, error) {
	fields, err := strictcbor.Map[keyFields](data)
	if err != nil {
		return nil, fmt.Errorf("COSE_Key: %w", err)
	}
	var read strictcbor.Reader
	private := codec.PrivateParts{D: read.Bytes("d", fields.Fourth)}
	if keyType, _ := fields.Type.Int(); cose.KeyType(keyType) == keyTypeRSA { // RFC 8230 §4
		private = codec.PrivateParts{
			D: read.Bytes("d", fields.Third),
			P: private.D, // in an RSA key, the label -4 is p
			Q: read.Bytes("q", fields.Fifth),
		}
		fields.Third = nil
	}
	fields.Fourth = nil
	if err := fields.padCoordinates(); err != nil {
		return nil, err
	}
	key, err := fields.key()
	read.Fail(err)
	if read.Err != nil {
		return nil, read.Err
	}
	if len(private.D) == 0 {
		return key, nil
	}
	signer, err := private.Signer(key.Public())
	if err != nil {
		return nil, err
	}
	return core.NewPrivateKey(key.ID(), key.Algorithm(), signer)
}

// padCoordinates gives x and y the length that RFC 9053 §7.1.1 demands. It leaves a compressed point alone: half of
// all numbers are the x of some point, so nothing would show that a short x had been cut off.
func (f *keyFields) padCoordinates() error {
	keyType, _ := f.Type.Int()
	curve, _ := f.First.Int()
	size := map[cose.Curve]int{cose.CurveP256: 32, cose.CurveP384: 48}[cose.Curve(curve)]
	x, hasX := f.Second.Bytes()
	y, hasY := f.Third.Bytes()
	if cose.KeyType(keyType) != cose.KeyTypeEC2 || size == 0 || !hasX || !hasY {
		return nil
	}
	var xErr, yErr error
	f.Second, xErr = strictcbor.Marshal(codec.FixedSize(x, size))
	f.Third, yErr = strictcbor.Marshal(codec.FixedSize(y, size))
	return cmp.Or(xErr, yErr)
}

// MarshalPrivateKey is like [MarshalKey], and also writes the private parameters.
func MarshalPrivateKey(key *core.Key) ([]byte, error) {
	encoded, err := toCOSE(key)
	if err != nil {
		return nil, err
	}
	switch private := key.Signer().(type) {
	case *ecdsa.PrivateKey:
		if encoded.Params[cose.KeyLabelEC2D], err = private.Bytes(); err != nil {
			return nil, err
		}
	case ed25519.PrivateKey:
		encoded.Params[cose.KeyLabelOKPD] = private.Seed()
	case *rsa.PrivateKey:
		crt := private.Precomputed
		for i, number := range []*big.Int{private.D, private.Primes[0], private.Primes[1], crt.Dp, crt.Dq, crt.Qinv} {
			encoded.Params[int64(-3-i)] = number.Bytes()
		}
	}
	return encoded.MarshalCBOR()
}
