package jwt

import (
	"encoding/json"
	"errors"
	"fmt"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/wire/strictjson"
)

// MarshalIntrospection writes the response of RFC 7662 §2.2, for nil that of an
// inactive token. A symmetric key stands in it in clear.
func MarshalIntrospection(claims *core.Claims) ([]byte, error) {
	if claims == nil {
		return []byte(`{"active":false}`), nil
	}
	confirmation, err := confirmationInClear(claims.Confirmation)
	if err != nil {
		return nil, err
	}
	return json.Marshal(struct {
		Active    bool           `json:"active"`
		TokenType core.TokenType `json:"token_type,omitempty"`
		accessTokenClaims
	}{true, tokenTypeOf(claims), newAccessTokenClaims(claims, confirmation)})
}

// tokenTypeOf returns "" where a token can be proved in several ways.
func tokenTypeOf(claims *core.Claims) core.TokenType {
	switch confirmation := claims.Confirmation; {
	case claims.Registered:
		return core.TokenTypeRegistered
	case confirmation == core.Confirmation{}, confirmation.CertificateThumbprint != nil, confirmation.DistinguishedName != "":
		return core.TokenTypeBearer
	case confirmation.JWKThumbprint != nil:
		return core.TokenTypeDPoP // RFC 9449 §6.2
	case confirmation.Key != nil && confirmation.Key.IsSecret():
		return core.TokenTypePoP
	}
	return ""
}

// ParseIntrospection returns nil for an inactive token.
func ParseIntrospection(data []byte) (*core.Claims, error) {
	object, err := strictjson.Parse(string(data))
	switch active := object.Get("active"); {
	case err != nil:
		return nil, err
	case active == "false":
		return nil, nil
	case active != "true":
		return nil, errors.New("active must be true or false")
	}
	response := &fields{object: object}
	claims, confirmation := readClaims(response)
	if response.err == nil && response.has("cnf") {
		if claims.Confirmation, err = readConfirmation(confirmation, true, nil); err != nil {
			return nil, fmt.Errorf("cnf: %w", err)
		}
	}
	claims.Registered = response.registeredKey(&claims.Confirmation)
	return &claims, response.err
}
