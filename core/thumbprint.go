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
	start, between, first, second := `{"crv":"P-256","kty":"EC","x":"`, `","y":"`, p.first, p.second
	switch {
	case p.keyType == symmetric:
		start, between = `{"k":"`, `","kty":"oct`
	case p.keyType == rsaType:
		start, between, first, second = `{"e":"`, `","kty":"RSA","n":"`, second, first
	case p.keyType == okp:
		start, between = `{"crv":"Ed25519","kty":"OKP","x":"`, ""
	case p.curve == curveP384:
		start = `{"crv":"P-384","kty":"EC","x":"`
	}
	text := b64.AppendEncoded(append(make([]byte, 0, 256), start...), first)
	return sha256.Sum256(append(b64.AppendEncoded(append(text, between...), second), `"}`...))
}

func (p keyParameters) coseThumbprint() Thumbprint {
	const mapOfOne, keyTypeLabel, minusOne = 0xa1, 0x01, 0x20
	input := []byte{mapOfOne, keyTypeLabel, p.keyType}
	// The labels −1, −2 and −3 follow in order, each adding one to the map's length.
	label := func() []byte {
		input[0]++
		return append(input, minusOne+input[0]-mapOfOne-1)
	}
	if p.curve != 0 {
		input = append(label(), p.curve)
	}
	input = appendByteString(label(), p.first)
	if p.second != nil {
		input = appendByteString(label(), p.second)
	}
	return sha256.Sum256(input)
}

// appendByteString writes the shortest head (RFC 8949 §4.2.1). No key reaches 64 KiB.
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
