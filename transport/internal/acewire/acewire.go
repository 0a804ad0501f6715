// Package acewire turns the CBOR messages of an authorization server into
// those of the core and back, for both transports (RFC 9200 §5.8, §5.9).
package acewire

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/ace"
	"github.com/edgeauth/edgeauth/internal/strictcbor"
	"github.com/edgeauth/edgeauth/tokens/cwt"
)

// ParseTokenRequest leaves the credential to the caller, and returns what the payload says of it.
func ParseTokenRequest(payload []byte) (_ *core.TokenRequest, claimed core.SecretCredential, _ error) {
	decoded, err := ace.ParseTokenRequest(payload)
	if err != nil {
		return nil, claimed, core.Refuse(core.InvalidRequest, "%v", err)
	}
	request := &core.TokenRequest{
		Grant: core.GrantType(decoded.Grant), Constrained: true, Profile: core.Profile(decoded.Profile), ClientNonce: decoded.ClientNonce,
	}
	if decoded.Audience != "" {
		request.Audiences = []string{decoded.Audience}
	}
	if request.Scope, err = cwt.ParseScope(decoded.Scope); err != nil {
		return nil, claimed, core.Refuse(core.InvalidScope, "%v", err)
	}
	if len(decoded.Confirmation) > 0 {
		confirmation, err := cwt.ParseConfirmation(decoded.Confirmation)
		if err != nil {
			return nil, claimed, core.Refuse(core.UnsupportedPoPKey, "req_%v", err)
		}
		request.Confirmation = &confirmation
	}
	return request, core.SecretCredential{ClientID: decoded.ClientID, Secret: decoded.ClientSecret}, nil
}

// MarshalTokenResponse writes the Access Information.
func MarshalTokenResponse(response *core.TokenResponse) (_ []byte, err error) {
	encoded := ace.TokenResponse{
		AccessToken: response.Token,
		ExpiresIn:   int64(response.Lifetime / time.Second),
		TokenType:   ace.TokenTypePoP,
		Profile:     ace.Profiles.Number(string(response.Profile)),
	}
	encoded.Scope, err = cwt.MarshalScope(response.Scope)
	if response.Key != nil && err == nil {
		encoded.Confirmation, err = cwt.MarshalConfirmation(core.Confirmation{Key: response.Key})
	}
	if response.ResourceKey != nil && err == nil {
		encoded.ResourceKey, err = cwt.MarshalConfirmation(core.Confirmation{Key: response.ResourceKey})
	}
	if err != nil {
		return nil, err
	}
	return strictcbor.Marshal(encoded)
}

// Introspect answers an introspection request. Tokens tell their own type, so token_type_hint is not needed.
func Introspect(ctx context.Context, manager core.TokenManager, credential core.Credential, payload []byte) ([]byte, error) {
	fields, err := strictcbor.Map[struct {
		Token strictcbor.Value `cbor:"11,keyasint"`
	}](payload)
	token, _ := fields.Token.Name()
	if err != nil || token == "" {
		return nil, core.Refuse(core.InvalidRequest, "%v", cmp.Or(err, errors.New("the map needs the token as a byte string under key 11")))
	}
	claims, err := manager.Introspect(ctx, credential, []byte(token))
	if err != nil {
		return nil, err
	}
	response, err := cwt.MarshalIntrospection(claims)
	if err != nil {
		return nil, core.Refuse(core.InvalidRequest, "%v; introspect this token with a form over HTTP", err)
	}
	return response, nil
}

// ErrorNumber gives the errors that have none, such as invalid_target, that of invalid_request.
func ErrorNumber(code core.Code) int64 {
	return cmp.Or(ace.Errors.Number(string(code)), ace.Errors.Number(string(core.InvalidRequest)))
}
