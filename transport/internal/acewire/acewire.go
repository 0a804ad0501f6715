// Package acewire turns the CBOR messages of an authorization server into
// those of the core and back, for both transports (RFC 9200 §5.8, §5.9).
package acewire

import (
	"context"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/wire/ace"
	"github.com/edgeauth/edgeauth/internal/wire/strictcbor"
	"github.com/edgeauth/edgeauth/tokens/cwt"
)

// ParseTokenRequest decodes a token request, and gives it the policies of ACE. The caller must set the request's
// Credential. For that, the second result has the client_id and client_secret from the payload.
func ParseTokenRequest(payload []byte) (*core.TokenRequest, core.SecretCredential, error) {
	decoded, err := ace.ParseTokenRequest(payload)
	if err != nil {
		return nil, core.SecretCredential{}, core.Refuse(core.InvalidRequest, "%v", err)
	}
	scope, err := cwt.ParseScope(decoded.Scope)
	if err != nil {
		return nil, core.SecretCredential{}, core.Refuse(core.InvalidScope, "%v", err)
	}
	request := &core.TokenRequest{
		Grant:           core.GrantType(decoded.Grant),
		GrantParameters: grantParameters(decoded.Grants),
		Scope:           scope,
		Constrained:     true,
		Profile:         core.Profile(decoded.Profile),
		ClientNonce:     decoded.ClientNonce,
	}
	if decoded.Audience != "" {
		request.Audiences = []string{decoded.Audience}
	}
	if len(decoded.Confirmation) > 0 {
		confirmation, err := cwt.ParseConfirmation(decoded.Confirmation)
		if err != nil {
			return nil, core.SecretCredential{}, core.Refuse(core.UnsupportedPoPKey, "req_%v", err)
		}
		request.Confirmation = &confirmation
	}
	return request, core.SecretCredential{ClientID: decoded.ClientID, Secret: decoded.ClientSecret}, nil
}

func grantParameters(given ace.GrantParameters) core.GrantParameters {
	return core.GrantParameters{
		Code:          given.Code,
		RedirectURI:   given.RedirectURI,
		Verifier:      given.Verifier,
		RefreshToken:  given.RefreshToken,
		DeviceCode:    given.DeviceCode,
		Assertion:     given.Assertion,
		Subject:       core.TypedToken{Value: given.Subject, Type: given.SubjectType},
		Actor:         core.TypedToken{Value: given.Actor, Type: given.ActorType},
		RequestedType: given.RequestedType,
	}
}

// MarshalTokenResponse encodes the Access Information (RFC 9200 §5.8.2).
func MarshalTokenResponse(response *core.TokenResponse) ([]byte, error) {
	scope, err := cwt.MarshalScope(response.Scope)
	if err != nil {
		return nil, err
	}
	confirmation, err := marshalKey(response.Key)
	if err != nil {
		return nil, err
	}
	resourceKey, err := marshalKey(response.ResourceKey)
	if err != nil {
		return nil, err
	}
	return strictcbor.Marshal(ace.TokenResponse{
		AccessToken:  response.Token,
		ExpiresIn:    int64(response.Lifetime / time.Second),
		Confirmation: confirmation,
		Scope:        scope,
		TokenType:    ace.TokenTypePoP,
		RefreshToken: []byte(response.RefreshToken),
		Profile:      ace.Profiles.Number(string(response.Profile)),
		ResourceKey:  resourceKey,
		IssuedType:   response.IssuedType,
	})
}

// marshalKey encodes key as the value of cnf or rs_cnf. It returns nil for no key.
func marshalKey(key *core.Key) ([]byte, error) {
	if key == nil {
		return nil, nil
	}
	return cwt.MarshalConfirmation(core.Confirmation{Key: key})
}

// Introspect answers an introspection request. It ignores token_type_hint, since a token shows its own type.
func Introspect(
	ctx context.Context, manager core.TokenManager, credential core.Credential, payload []byte,
) ([]byte, error) {
	fields, err := strictcbor.Map[struct {
		Token strictcbor.Value `cbor:"11,keyasint"`
	}](payload)
	if err != nil {
		return nil, core.Refuse(core.InvalidRequest, "%v", err)
	}
	token, _ := fields.Token.Name()
	if token == "" {
		return nil, core.Refuse(core.InvalidRequest, "the map needs the token as a byte string under key 11")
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

// Refusal converts an error for the wire. An error code that has no number in ACE is sent as invalid_request, with
// its name at the start of the description. A polling device needs that name to recognise authorization_pending.
func Refusal(refusal *core.Error) ace.Refusal {
	if number := ace.Errors.Number(string(refusal.Code)); number != 0 {
		return ace.Refusal{Error: number, Description: refusal.Hint}
	}
	return ace.Refusal{
		Error:       ace.Errors.Number(string(core.InvalidRequest)),
		Description: string(refusal.Code) + ": " + refusal.Hint,
	}
}
