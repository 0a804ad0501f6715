// Package acewire turns the CBOR messages of an authorization server into
// those of the core and back, for both transports (RFC 9200 §5.8, §5.9).
package acewire

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/wire/ace"
	"github.com/edgeauth/edgeauth/internal/wire/strictcbor"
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
	given := decoded.Grants
	request.GrantParameters = core.GrantParameters{
		Code: given.Code, RedirectURI: given.RedirectURI, Verifier: given.Verifier, RefreshToken: given.RefreshToken, DeviceCode: given.DeviceCode,
		Assertion: given.Assertion, RequestedType: given.RequestedType,
		Subject: core.TypedToken{Value: given.Subject, Type: given.SubjectType}, Actor: core.TypedToken{Value: given.Actor, Type: given.ActorType},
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
		AccessToken:  response.Token,
		ExpiresIn:    int64(response.Lifetime / time.Second),
		TokenType:    ace.TokenTypePoP,
		Profile:      ace.Profiles.Number(string(response.Profile)),
		RefreshToken: []byte(response.RefreshToken),
		IssuedType:   response.IssuedType,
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

// Refusal gives an error that has no number that of invalid_request. Its own
// name then starts the description, since a polling device has to tell them apart.
func Refusal(refusal *core.Error) ace.Refusal {
	if number := ace.Errors.Number(string(refusal.Code)); number != 0 {
		return ace.Refusal{Error: number, Description: refusal.Hint}
	}
	return ace.Refusal{Error: ace.Errors.Number(string(core.InvalidRequest)), Description: string(refusal.Code) + ": " + refusal.Hint}
}
