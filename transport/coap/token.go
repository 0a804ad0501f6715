package coap

import (
	"bytes"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"
	"github.com/plgd-dev/go-coap/v3/mux"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/clienthandle"
	"github.com/edgeauth/edgeauth/internal/wire/ace"
	"github.com/edgeauth/edgeauth/transport/internal/acewire"
)

func errNoClient() *core.Error {
	return core.Refuse(core.InvalidClient, "use DTLS or OSCORE with the client's own ID and PSK")
}

// A clientEndpoint answers the payload of a request from p, which is an authenticated client.
type clientEndpoint func(r *mux.Message, p *peer, payload []byte) ([]byte, error)

// forClients makes an endpoint of the authorization server that takes and returns application/ace+cbor.
func (s *Server) forClients(answer clientEndpoint) mux.HandlerFunc {
	return func(w mux.ResponseWriter, r *mux.Message) {
		if !mayBeCBOR(r) {
			diagnose(w, codes.UnsupportedMediaType, "use application/ace+cbor (19)")
			return
		}
		p := peerOf(w)
		if p.role.client == nil {
			s.refuseClient(w, errNoClient())
			return
		}
		payload, err := s.readBody(r)
		if err != nil {
			s.refuseClient(w, core.AsError(err))
			return
		}
		response, err := answer(r, p, payload)
		if err != nil {
			s.refuseClient(w, core.AsError(err))
			return
		}
		_ = w.SetResponse(codes.Created, ace.ContentFormat, bytes.NewReader(response))
	}
}

// mayBeCBOR reports whether r has the Content-Format of ACE, that of plain CBOR, or none.
func mayBeCBOR(r *mux.Message) bool {
	format, err := r.ContentFormat()
	return err != nil || format == ace.ContentFormat || format == message.AppCBOR
}

// refuseClient sends an error response of the authorization server (RFC 9200 §5.8.3, §5.9.3).
func (s *Server) refuseClient(w mux.ResponseWriter, refusal *core.Error) {
	body := acewire.Refusal(refusal)
	switch refusal.Code {
	case core.AccessDenied:
		s.logRefusal(w, codes.Forbidden, refusal)
		diagnose(w, codes.Forbidden, "")
	case core.InvalidClient:
		s.refuse(w, codes.Unauthorized, refusal, body)
	default:
		s.refuse(w, codes.BadRequest, refusal, body)
	}
}

func (s *Server) issue(r *mux.Message, p *peer, payload []byte) ([]byte, error) {
	request, claimed, err := acewire.ParseTokenRequest(payload)
	if err != nil {
		return nil, err
	}
	id := p.role.client.ClientID
	if claimed.ClientID != "" && claimed.ClientID != id && claimed.ClientID != clienthandle.Of(id) {
		return nil, core.Refuse(core.InvalidClient, "client_id differs from the session's PSK identity")
	}
	request.Credential = *p.role.client
	request.Transport = "coap"
	request.Remote = p.remote().Addr().Unmap().String()
	if p.security != nil {
		request.UsualProfile = core.CoAPOSCORE
	}
	response, err := s.config.Issuer.Issue(r.Context(), request)
	if err != nil && core.AsError(err).Code == core.AccessDenied {
		// ACE has no access_denied, and refuseClient would send the 4.03 that is meant for introspection.
		return nil, core.AsError(err).Recoded(core.InvalidRequest)
	}
	if err != nil {
		return nil, err
	}
	return acewire.MarshalTokenResponse(response)
}

func (s *Server) introspect(r *mux.Message, p *peer, payload []byte) ([]byte, error) {
	return acewire.Introspect(r.Context(), s.config.Manager, *p.role.client, payload)
}
