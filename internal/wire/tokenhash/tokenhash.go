// Package tokenhash names tokens as revocation lists do (RFC 9770 §4).
package tokenhash

import (
	"bytes"
	"crypto/elliptic"
	"crypto/sha256"
	"math/big"
	"slices"

	"github.com/edgeauth/edgeauth/internal/wire/b64"
	"github.com/edgeauth/edgeauth/internal/wire/cosemsg"
)

// Of returns the hashes that a token's issuer may know it by. A CWT has one,
// however it has been re-encoded since. Text has one for JSON and one for CBOR.
func Of(token []byte) [][sha256.Size]byte {
	if message := parseCWT(token); message != nil {
		return ofCWT(message)
	}
	return ofText(token)
}

// WithTwin adds to Of the hashes of the token with the other valid ECDSA
// signature, (r, n-s), which its holder can compute without any key.
func WithTwin(token []byte) [][sha256.Size]byte {
	if message := parseCWT(token); message != nil {
		hashes := ofCWT(message)
		if message.Signature = twin(message.Signature); message.Signature == nil {
			return hashes
		}
		return append(hashes, ofCWT(message)...)
	}
	start := bytes.LastIndexByte(token, '.') + 1
	signature, _ := b64.Decode(token[start:])
	if signature = twin(signature); signature == nil {
		return ofText(token)
	}
	return append(ofText(token), ofText(slices.Concat(token[:start], []byte(b64.Encode(signature))))...)
}

func parseCWT(token []byte) *cosemsg.Message {
	if binary, err := b64.Decode(token); err == nil {
		token = binary
	}
	message, _ := cosemsg.Parse(token)
	return message
}

// ofCWT restores the one shape that §3 allows an issuer.
func ofCWT(message *cosemsg.Message) [][sha256.Size]byte {
	tagged, _ := message.Marshal() // it holds nothing but byte strings
	return ofText(append([]byte{0xd8, cosemsg.CWTTag}, tagged...))[1:]
}

func ofText(token []byte) [][sha256.Size]byte {
	return [][sha256.Size]byte{sha256.Sum256(token), sha256.Sum256([]byte(b64.Encode(token)))}
}

// twin returns nil for a signature that cannot be ECDSA's.
func twin(signature []byte) []byte {
	curve := map[int]elliptic.Curve{64: elliptic.P256(), 96: elliptic.P384()}[len(signature)]
	if curve == nil {
		return nil
	}
	half := len(signature) / 2
	s := new(big.Int).SetBytes(signature[half:])
	return slices.Concat(signature[:half], s.Sub(curve.Params().N, s).FillBytes(make([]byte, half)))
}
