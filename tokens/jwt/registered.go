package jwt

import (
	"encoding/json"
	"errors"
	"strings"

	"github.com/edgeauth/edgeauth/core"
)

// This file follows draft-sakimura-oauth-rjwtprof.

const registeredAssertionType = "registered+jwt"

// registeredClaims are written in addition to cnf. Without cnf, a server that does not know cjk would see a bearer
// token.
type registeredClaims struct {
	Key    json.RawMessage `json:"cjk,omitempty"`
	KeyURL string          `json:"cku,omitempty"`
}

// registeredKey reads cjk and cku (§2), which must agree with cnf if there is one.
func (f *fields) registeredKey(confirmation *core.Confirmation, hasCnf bool) (present bool) {
	var named core.Confirmation
	switch {
	case f.has("cjk"):
		var err error
		named.Key, err = parsePublicJWK(f.nested("cjk"), "")
		f.fail(err)
	case f.has("cku"):
		f.require("cku")
		named.KeySetURL = f.text("cku")
	default:
		return false
	}
	if !hasCnf {
		*confirmation = named
		return true
	}
	sameKey := named.Key == nil || confirmation.Confirms(named.Key)
	sameURL := named.KeySetURL == confirmation.KeySetURL
	if !sameKey || !sameURL {
		f.fail(errors.New("cnf names another key than cjk or cku"))
	}
	return true
}

// SignRegistered writes the assertion that goes with a code (§3).
//
// Deprecated: Exported only for edgeauth's own packages. It keeps working, but new code should not need it.
func SignRegistered(claims *core.Claims, key *core.Key) (string, error) {
	jwk, err := MarshalKey(claims.Confirmation.Key)
	if err != nil {
		return "", err
	}
	signed, err := signJWS(key, registeredAssertionType, false, struct {
		Issuer   string        `json:"iss"`
		Subject  string        `json:"sub"`
		Audience audienceClaim `json:"aud"`
		ID       string        `json:"jti"`
		IssuedAt int64         `json:"iat"`
		Expires  int64         `json:"exp"`
		registeredClaims
	}{
		Issuer:           claims.Issuer,
		Subject:          claims.Subject,
		Audience:         claims.Audience,
		ID:               claims.ID,
		IssuedAt:         claims.IssuedAt.Unix(),
		Expires:          claims.Expires.Unix(),
		registeredClaims: registeredClaims{Key: jwk},
	})
	return string(signed), err
}

// ParseSignedCode reads the request of §4.1.1. The draft does not define the payload, so it may be the bare code, the
// code as a JSON string, or an object with the member code.
//
// Deprecated: Exported only for edgeauth's own packages. It keeps working, but new code should not need it.
func ParseSignedCode(text string) (code string, _ *core.Signature, _ error) {
	signed, err := parseJWS([]byte(text))
	if err != nil {
		return "", nil, err
	}
	code = strings.Trim(signed.payload, `"`)
	if claims, err := signed.claims(new(room)); err == nil {
		code, _ = claims.Get("code").Text()
	}
	return code, &core.Signature{
		KeyID:     signed.keyID,
		Algorithm: signed.algorithm,
		Signed:    signed.signed,
		Value:     signed.signature,
	}, nil
}

var registeredSyntax = proofSyntax{mediaType: "jwt", typeOptional: true, required: []string{"jti", "iat", "exp"}}

// ParseRegistered is like [ParseDPoP], for the request of §4.2.1. The caller fills in Sent.
func ParseRegistered(text string) (*core.RegisteredProof, error) {
	signature, payload, err := registeredSyntax.parse(text)
	if err != nil {
		return nil, malformedProof(core.InvalidToken, "signed request", err)
	}
	if payload.has("iss") && payload.has("aud") {
		err := errors.New("iss with aud belongs to an assertion or a request object")
		return nil, malformedProof(core.InvalidToken, "signed request", err)
	}
	proof := &core.RegisteredProof{
		Signature: signature,
		ID:        payload.text("jti"),
		IssuedAt:  payload.date("iat"),
		Expires:   payload.date("exp"),
		Token:     payload.text("access_token"),
		Method:    payload.text("htm"),
		URL:       payload.text("htu"),
		Covered:   payload.object.Form(),
	}
	if payload.err != nil {
		return nil, malformedProof(core.InvalidToken, "signed request", payload.err)
	}
	for _, own := range []string{"jti", "iat", "exp", "access_token", "htm", "htu", "tls_exporter"} {
		proof.Covered.Del(own)
	}
	return proof, nil
}
