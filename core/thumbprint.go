package core

import (
	"crypto/sha256"
	"encoding/binary"

	"github.com/edgeauth/edgeauth/internal/wire/b64"
)

// A Thumbprint is the SHA-256 hash that names a key.
type Thumbprint [sha256.Size]byte

// String returns the thumbprint as base64url.
func (t Thumbprint) String() string { return b64.Encode(t[:]) }

// JWKThumbprint follows RFC 7638.
func (k *Key) JWKThumbprint() Thumbprint { return k.thumbprint }

// COSEThumbprint follows RFC 9679.
func (k *Key) COSEThumbprint() Thumbprint { return k.parameters.coseThumbprint() }

// Key types, by their numbers in COSE.
const (
	okp       = 1
	ec2       = 2
	rsaType   = 3
	symmetric = 4
)

// Curves, by their numbers in COSE.
const (
	curveP256    byte = 1
	curveP384    byte = 2
	curveEd25519 byte = 6
)

// keyParameters are the members that a thumbprint covers: x and y, x alone, n
// and e, or k. Both hash inputs are fixed templates around them.
type keyParameters struct {
	keyType, curve byte
	first, second  []byte
}

func (p keyParameters) jwkThumbprint() Thumbprint {
	switch {
	case p.keyType == symmetric:
		return hashJWK(`{"k":"`, p.first, `","kty":"oct`, nil)
	case p.keyType == rsaType:
		return hashJWK(`{"e":"`, p.second, `","kty":"RSA","n":"`, p.first)
	case p.keyType == okp:
		return hashJWK(`{"crv":"Ed25519","kty":"OKP","x":"`, p.first, "", nil)
	case p.curve == curveP384:
		return hashJWK(`{"crv":"P-384","kty":"EC","x":"`, p.first, `","y":"`, p.second)
	}
	return hashJWK(`{"crv":"P-256","kty":"EC","x":"`, p.first, `","y":"`, p.second)
}

// hashJWK hashes its arguments in order, the bytes as base64url, followed by the end of the JSON object.
func hashJWK(start string, first []byte, between string, second []byte) Thumbprint {
	text := make([]byte, 0, 256)
	text = append(text, start...)
	text = b64.AppendEncoded(text, first)
	text = append(text, between...)
	text = b64.AppendEncoded(text, second)
	text = append(text, `"}`...)
	return sha256.Sum256(text)
}

// coseThumbprint hashes a CBOR map of the key type, under the label 1, and of the key's parameters,
// under -1, -2 and -3 in turn. For P-256 that is {1: 2, -1: 1, -2: x, -3: y}, and for RSA {1: 3, -1: n, -2: e}.
func (p keyParameters) coseThumbprint() Thumbprint {
	const (
		mapOfOne      = 0xa1
		labelOne      = 0x01
		labelMinusOne = 0x20
	)
	input := []byte{mapOfOne, labelOne, p.keyType}
	nextLabel := byte(labelMinusOne)
	startEntry := func() {
		input[0]++ // the map's length
		input = append(input, nextLabel)
		nextLabel++
	}
	if p.curve != 0 {
		startEntry()
		input = append(input, p.curve)
	}
	startEntry()
	input = appendByteString(input, p.first)
	if p.second != nil {
		startEntry()
		input = appendByteString(input, p.second)
	}
	return sha256.Sum256(input)
}

// appendByteString appends a CBOR byte string with the shortest head (RFC 8949 §4.2.1). No key reaches 64 KiB.
func appendByteString(out, value []byte) []byte {
	switch length := len(value); {
	case length < 24:
		out = append(out, 0x40|byte(length))
	case length < 256:
		out = append(out, 0x58, byte(length))
	default:
		out = binary.BigEndian.AppendUint16(append(out, 0x59), uint16(length))
	}
	return append(out, value...)
}
