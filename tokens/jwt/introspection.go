package jwt

import (
	"encoding/json"
	"errors"
	"fmt"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/wire/strictjson"
)

// MarshalIntrospection writes an introspection response (RFC 7662 §2.2). Nil claims mean an inactive token.
// A symmetric key is not encrypted, so the response needs a protected channel.
//
// Deprecated: Exported only for edgeauth's own packages. It keeps working, but new code should not need it.
func MarshalIntrospection(claims *core.Claims) ([]byte, error) {
	if claims == nil {
		return []byte(`{"active":false}`), nil
	}
	confirmation, err := plainConfirmation(claims.Confirmation)
	if err != nil {
		return nil, err
	}
	return json.Marshal(struct {
		Active    bool           `json:"active"`
		TokenType core.TokenType `json:"token_type,omitempty"`
		accessTokenClaims
	}{true, tokenTypeOf(claims), newAccessTokenClaims(claims, confirmation)})
}

// tokenTypeOf returns the token_type of a token, or "" if several kinds of proof fit it.
func tokenTypeOf(claims *core.Claims) core.TokenType {
	confirmation := claims.Confirmation
	isUnbound := confirmation == core.Confirmation{}
	isCertificateBound := confirmation.CertificateThumbprint != nil || confirmation.DistinguishedName != ""
	switch {
	case claims.Registered:
		return core.TokenTypeRegistered
	case isUnbound || isCertificateBound:
		return core.TokenTypeBearer
	case confirmation.JWKThumbprint != nil:
		return core.TokenTypeDPoP // RFC 9449 §6.2
	case confirmation.Key != nil && confirmation.Key.IsSecret():
		return core.TokenTypePoP
	}
	return ""
}

// ParseIntrospection reads an introspection response. It returns nil for an inactive token.
//
// Deprecated: Exported only for edgeauth's own packages. It keeps working, but new code should not need it.
func ParseIntrospection(data []byte) (*core.Claims, error) {
	object, err := strictjson.Parse(string(data))
	if err != nil {
		return nil, err
	}
	active := object.Get("active")
	if active == "false" {
		return nil, nil
	}
	if active != "true" {
		return nil, errors.New("active must be true or false")
	}
	var response claimFields
	var claims core.Claims
	response.sort(object)
	response.read(&claims)
	if response.err != nil {
		return &claims, response.err
	}
	confirmation, hasCnf := response.confirmation.Object()
	if hasCnf {
		if claims.Confirmation, err = readConfirmation(confirmation, true, nil); err != nil {
			return nil, fmt.Errorf("cnf: %w", err)
		}
	}
	claims.Registered = response.registeredKey(&claims.Confirmation, hasCnf)
	return &claims, response.err
}
