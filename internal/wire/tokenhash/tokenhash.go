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
		return ofCWT(message)
	}
	return ofText(token)
}

// WithTwin adds to Of the hashes of the token with the other valid ECDSA
// signature, (r, n-s), which its holder can compute without any key.
func WithTwin(token []byte) [][sha256.Size]byte {
	if message := parseCWT(token); message != nil {
		hashes := ofCWT(message)
		message.Signature = twin(message.Signature)
		if message.Signature == nil {
			return hashes
		}
		return append(hashes, ofCWT(message)...)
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

// ofCWT hashes the message in the only encoding that RFC 9770 §3 allows an issuer to use.
func ofCWT(message *cosemsg.Message) [][sha256.Size]byte {
	tagged, _ := message.Marshal() // it holds nothing but byte strings
	return ofText(append([]byte{0xd8, cosemsg.CWTTag}, tagged...))[1:]
}

func ofText(token []byte) [][sha256.Size]byte {
	return [][sha256.Size]byte{sha256.Sum256(token), sha256.Sum256([]byte(b64.Encode(token)))}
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
