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

// Of returns the hashes under which a token's issuer may list it. A CWT has one, even if it has been re-encoded.
// Any other token has two, because the hash depends on whether it was issued in a JSON or a CBOR response.
func Of(token []byte) [][sha256.Size]byte {
	if message := parseCWT(token); message != nil {
		tagged, _ := ofCWT(message)
		return [][sha256.Size]byte{tagged}
	}
	return ofText(token)
}

// Untagged returns the hash of a CWT that was issued without tag 61, however it has been re-encoded since.
// For any other token it returns nil.
func Untagged(token []byte) [][sha256.Size]byte {
	message := parseCWT(token)
	if message == nil {
		return nil
	}
	_, untagged := ofCWT(message)
	return [][sha256.Size]byte{untagged}
}

// WithTwin returns the hashes of all forms that a token's holder can give it without any key: those of Of and Untagged,
// and the same with the other valid ECDSA signature, (r, n-s).
func WithTwin(token []byte) [][sha256.Size]byte {
	if message := parseCWT(token); message != nil {
		tagged, untagged := ofCWT(message)
		message.Signature = twin(message.Signature)
		if message.Signature == nil {
			return [][sha256.Size]byte{tagged, untagged}
		}
		taggedTwin, untaggedTwin := ofCWT(message)
		return [][sha256.Size]byte{tagged, taggedTwin, untagged, untaggedTwin}
	}
	start := bytes.LastIndexByte(token, '.') + 1
	signature, _ := b64.Decode(token[start:])
	signature = twin(signature)
	if signature == nil {
		return ofText(token)
	}
	twinToken := slices.Concat(token[:start], []byte(b64.Encode(signature)))
	return append(ofText(token), ofText(twinToken)...)
}

// parseCWT reads a CWT in binary or base64url. It returns nil for any other token.
func parseCWT(token []byte) *cosemsg.Message {
	if binary, err := b64.Decode(token); err == nil {
		token = binary
	}
	message, _ := cosemsg.Parse(token)
	return message
}

// ofCWT hashes the message in the only encoding that RFC 9770 §3 allows an issuer to use, and in the same
// without tag 61.
func ofCWT(message *cosemsg.Message) (tagged, untagged [sha256.Size]byte) {
	encoded, _ := message.Marshal() // it holds nothing but byte strings
	return ofBase64(append([]byte{0xd8, cosemsg.CWTTag}, encoded...)), ofBase64(encoded)
}

func ofBase64(token []byte) [sha256.Size]byte { return sha256.Sum256([]byte(b64.Encode(token))) }

func ofText(token []byte) [][sha256.Size]byte {
	return [][sha256.Size]byte{sha256.Sum256(token), ofBase64(token)}
}

// twin returns (r, n-s) for the signature (r, s), or nil if the signature does not have the length of ECDSA's.
func twin(signature []byte) []byte {
	curve := map[int]elliptic.Curve{64: elliptic.P256(), 96: elliptic.P384()}[len(signature)]
	if curve == nil {
		return nil
	}
	half := len(signature) / 2
	s := new(big.Int).SetBytes(signature[half:])
	return slices.Concat(signature[:half], s.Sub(curve.Params().N, s).FillBytes(make([]byte, half)))
}
