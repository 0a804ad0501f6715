package coap

import (
	"cmp"
	"errors"
	"time"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"
	"github.com/plgd-dev/go-coap/v3/mux"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/ace"
	"github.com/edgeauth/edgeauth/tokens/cwt"
)

// serveToken follows RFC 9200 §5.8.
func (s *Server) serveToken(w mux.ResponseWriter, r *mux.Message) {
	if format, err := r.ContentFormat(); err == nil && format != ace.ContentFormat && format != message.AppCBOR {
		diagnose(w, codes.UnsupportedMediaType, "use application/ace+cbor (19)")
		return
	}
	response, err := s.issue(peerOf(w).role.client, r)
	if err == nil {
		writeCBOR(w, codes.Created, ace.ContentFormat, response)
		return
	}
	refusal, code := core.AsError(err), codes.BadRequest
	if refusal.Code == core.InvalidClient {
		code = codes.Unauthorized
	}
	// invalid_target has no number.
	number := cmp.Or(ace.Errors.Number(string(refusal.Code)), ace.Errors.Number(string(core.InvalidRequest)))
	s.refuse(w, code, refusal, ace.Refusal{Error: number})
}

func (s *Server) issue(client *core.PSKCredential, r *mux.Message) (*ace.TokenResponse, error) {
	if client == nil {
		return nil, core.Refuse(core.InvalidClient, "use DTLS with the client's own ID and PSK")
	}
	payload, err := s.readBody(r)
	if err != nil {
		return nil, err
	}
	request, err := decodeTokenRequest(payload, *client)
	if err != nil {
		return nil, err
	}
	response, err := s.config.Issuer.Issue(r.Context(), request)
	if err != nil {
		return nil, err
	}
	encoded := &ace.TokenResponse{
		AccessToken: response.Token,
		ExpiresIn:   int64(response.Lifetime / time.Second),
		Scope:       response.Scope.String(),
		TokenType:   ace.TokenTypePoP,
		Profile:     ace.Profiles.Number(string(response.Profile)),
	}
	if response.Key != nil {
		encoded.Confirmation, err = cwt.MarshalConfirmation(core.Confirmation{Key: response.Key})
	}
	if response.ResourceKey != nil && err == nil {
		encoded.ResourceKey, err = cwt.MarshalConfirmation(core.Confirmation{Key: response.ResourceKey})
	}
	return encoded, err
}

func decodeTokenRequest(payload []byte, client core.PSKCredential) (*core.TokenRequest, error) {
	decoded, err := ace.ParseTokenRequest(payload)
	switch {
	case errors.Is(err, ace.ErrBinaryScope):
		return nil, core.Refuse(core.InvalidScope, "%v", err)
	case err != nil:
		return nil, core.Refuse(core.InvalidRequest, "%v", err)
	case decoded.ClientID != "" && decoded.ClientID != client.ClientID:
		return nil, core.Refuse(core.InvalidClient, "client_id differs from the session's PSK identity")
	}
	request := &core.TokenRequest{
		Grant: core.GrantType(decoded.Grant), Credential: client, Constrained: true, Profile: core.Profile(decoded.Profile),
	}
	if decoded.Audience != "" {
		request.Audiences = []string{decoded.Audience}
	}
	if request.Scope, err = core.ParseScope(decoded.Scope); err != nil {
		return nil, core.Refuse(core.InvalidScope, "%v", err)
	}
	if len(decoded.Confirmation) > 0 {
		confirmation, err := cwt.ParseConfirmation(decoded.Confirmation)
		if err != nil {
			return nil, core.Refuse(core.UnsupportedPoPKey, "req_%v", err)
		}
		request.Confirmation = &confirmation
	}
	return request, nil
}
