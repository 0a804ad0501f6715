// Package jwt encodes access tokens (RFC 9068), signed proofs and keys in JOSE.
package jwt

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/wire/b64"
	"github.com/edgeauth/edgeauth/internal/wire/strictjson"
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
	if err != nil || !protection.Nested {
		return signed, err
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
	if err == nil {
		err = signed.checkType(accessTokenType) // RFC 9068 §4
	}
	if err != nil {
		return nil, codec.Malformed(err)
	}
	trust.Claimed = signed.issuer
	trusted, err := trust.Find(ctx, signed.keyID, signed.algorithm, func(key *core.Key) bool {
		return key.Verify(signed.signed, signed.signature)
	})
	if err != nil {
		return nil, err
	}
	trust.Issuer, opened.ProtectedBy = trusted.Issuer, trusted.Issuer

	payload, err := signed.claims()
	if err != nil {
		return nil, codec.Malformed(err)
	}
	payload.require("iss", "exp", "aud", "sub", "client_id", "iat", "jti") // RFC 9068 §2.2
	var confirmation strictjson.Object
	if opened.Claims, confirmation = readClaims(payload); payload.err != nil {
		return nil, codec.Malformed(payload.err)
	}
	if payload.has("cnf") {
		if opened.Claims.Confirmation, err = decodeConfirmation(ctx, confirmation, opened.Confidential, trust); err != nil {
			return nil, err
		}
	}
	if opened.Claims.Registered = payload.registeredKey(&opened.Claims.Confirmation); payload.err != nil {
		return nil, codec.Malformed(payload.err)
	}
	return opened, nil
}

// readClaims leaves cnf undecoded, since opening it may need keys.
func readClaims(payload *fields) (claims core.Claims, confirmation strictjson.Object) {
	scope := payload.scope("scope")
	var err error
	if payload.has("exi") {
		seconds, ok := payload.object.Get("exi").Number()
		if claims.Lifetime, err = codec.Lifetime(seconds); !ok {
			err = errors.New("exi must be a number")
		}
		payload.fail(err)
		claims.FamilyID = payload.text("fam")
	}
	if payload.has("cnonce") {
		claims.ClientNonce = payload.bytes("cnonce")
	}
	return core.Claims{
		Lifetime: claims.Lifetime, FamilyID: claims.FamilyID, ClientNonce: claims.ClientNonce, Provenance: payload.provenance(),
		Issuer:    payload.text("iss"),
		Subject:   payload.text("sub"),
		ClientID:  payload.text("client_id"),
		Audience:  payload.texts("aud"),
		Scope:     scope,
		ID:        payload.text("jti"),
		IssuedAt:  payload.date("iat"),
		NotBefore: payload.date("nbf"),
		Expires:   payload.date("exp"),
		Sources:   payload.sources(),
	}, payload.nested("cnf")
}
