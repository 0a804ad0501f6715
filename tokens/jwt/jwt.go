// Package jwt encodes access tokens (RFC 9068), signed proofs and keys in JOSE.
//
// Most programs need only these names:
//
//   - [Codec] reads and writes access tokens. Give it to a verifier or an issuer.
//   - [ParseKey], [MarshalKey], [ParseKeySet] and [MarshalKeySet] read and write JWKs.
//   - [SignDPoP] signs a DPoP proof, for a client that does not use the package client.
//   - [Assertions] lets an issuer read JWT assertions.
//
// The other functions encode parts of protocol messages for the transports and the client, and an embedder can ignore
// them.
package jwt

import (
	"bytes"
	"context"
	"encoding/json"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/wire/b64"
	"github.com/edgeauth/edgeauth/tokens/internal/codec"
)

const accessTokenType = "at+jwt"

// Codec is the core.Codec of JWT access tokens. The zero value is ready to use.
type Codec struct{}

// Format implements core.Codec.
func (Codec) Format() core.Format { return core.JWT }

// Recognizes implements core.Codec.
func (Codec) Recognizes(token []byte) bool {
	return bytes.IndexByte(token, '.') > 0 && token[0] < 0x80
}

type accessTokenClaims struct {
	Issuer       string            `json:"iss"`
	Subject      string            `json:"sub"`
	Audience     audienceClaim     `json:"aud"`
	Expires      int64             `json:"exp"`
	NotBefore    int64             `json:"nbf,omitempty"`
	IssuedAt     int64             `json:"iat"`
	ID           string            `json:"jti"`
	ClientID     string            `json:"client_id"`
	Scope        string            `json:"scope,omitempty"`
	Lifetime     int64             `json:"exi,omitempty"`
	FamilyID     string            `json:"fam,omitempty"`
	ClientNonce  string            `json:"cnonce,omitempty"`
	Confirmation confirmationClaim `json:"cnf,omitzero"`
	registeredClaims
	provenanceClaims
}

type audienceClaim []string

func (a audienceClaim) MarshalJSON() ([]byte, error) {
	if len(a) == 1 {
		return json.Marshal(a[0])
	}
	return json.Marshal([]string(a))
}

func newAccessTokenClaims(claims *core.Claims, confirmation confirmationClaim) accessTokenClaims {
	var registered registeredClaims
	if claims.Registered {
		registered = registeredClaims{confirmation.JWK, confirmation.JKU}
	}
	return accessTokenClaims{
		Issuer:       claims.Issuer,
		Subject:      claims.Subject,
		Audience:     claims.Audience,
		Expires:      codec.Seconds(claims.Expires),
		NotBefore:    codec.Seconds(claims.NotBefore),
		IssuedAt:     codec.Seconds(claims.IssuedAt),
		ID:           claims.ID,
		ClientID:     claims.ClientID,
		Scope:        claims.Scope.String(),
		Lifetime:     int64(claims.Lifetime / time.Second),
		FamilyID:     claims.FamilyID,
		ClientNonce:  b64.Encode(claims.ClientNonce),
		Confirmation: confirmation,

		registeredClaims: registered,
		provenanceClaims: newProvenanceClaims(claims),
	}
}

// Seal implements core.Codec. A symmetric key goes into cnf.jwe.
func (Codec) Seal(_ context.Context, claims *core.Claims, protection core.Protection) ([]byte, error) {
	confirmation, err := encodeConfirmation(claims.Confirmation, protection)
	if err != nil {
		return nil, err
	}
	signed, err := signAccessToken(protection.Signing, newAccessTokenClaims(claims, confirmation))
	if err != nil {
		return nil, err
	}
	if !protection.Nested {
		return signed, nil
	}
	encrypted, err := encryptJWE(signed, "JWT", protection.Encryption) // RFC 7519 §5.2
	return []byte(encrypted), err
}

// Open implements core.Codec. It reads no claim before the signature has verified.
func (Codec) Open(ctx context.Context, token []byte, keys core.KeySource) (_ *core.Token, err error) {
	trust := codec.Trust{Keys: keys}
	opened := &core.Token{Format: core.JWT, Confidential: bytes.Count(token, []byte(".")) == 4}
	if opened.Confidential {
		if token, trust.Issuer, err = decryptJWE(ctx, string(token), trust); err != nil {
			return nil, err
		}
	}
	signed, err := parseJWS(token)
	if err != nil {
		return nil, codec.Malformed(err)
	}
	if err := signed.checkType(accessTokenType); err != nil { // RFC 9068 §4
		return nil, codec.Malformed(err)
	}
	text := signed.payload // so that the function below does not move all of signed to the heap
	trust.Claimed = func() string { return issuerOf(text) }
	trusted, err := trust.Find(ctx, signed.keyID, signed.algorithm, func(key *core.Key) bool {
		return key.Verify(signed.signed, signed.signature)
	})
	if err != nil {
		return nil, err
	}
	trust.Issuer = trusted.Issuer
	opened.ProtectedBy = trusted.Issuer

	object, err := signed.claims(new(room))
	if err != nil {
		return nil, codec.Malformed(err)
	}
	var payload claimFields
	payload.sort(object)
	payload.requireThoseOfAccessToken()
	payload.read(&opened.Claims)
	if payload.err != nil {
		return nil, codec.Malformed(payload.err)
	}
	if payload.confirmation.Present() {
		confirmation, _ := payload.confirmation.ObjectInto(object[:0]) // the claims have been read
		opened.Claims.Confirmation, err = decodeConfirmation(ctx, confirmation, opened.Confidential, trust)
		if err != nil {
			return nil, err
		}
	}
	opened.Claims.Registered = payload.registeredKey(&opened.Claims.Confirmation, payload.confirmation.Present())
	if payload.err != nil {
		return nil, codec.Malformed(payload.err)
	}
	return opened, nil
}
