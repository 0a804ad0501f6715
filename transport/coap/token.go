package coap

import (
	"bytes"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"
	"github.com/plgd-dev/go-coap/v3/mux"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/wire/ace"
	"github.com/edgeauth/edgeauth/transport/internal/acewire"
)

func errNoClient() *core.Error {
	return core.Refuse(core.InvalidClient, "use DTLS or OSCORE with the client's own ID and PSK")
}

// forClients makes an endpoint of the authorization server that takes and returns application/ace+cbor.
func (s *Server) forClients(answer func(r *mux.Message, p *peer, payload []byte) ([]byte, error)) mux.HandlerFunc {
	return func(w mux.ResponseWriter, r *mux.Message) {
		if format, err := r.ContentFormat(); err == nil && format != ace.ContentFormat && format != message.AppCBOR {
			diagnose(w, codes.UnsupportedMediaType, "use application/ace+cbor (19)")
			return
		}
		p := peerOf(w)
		body, err := s.readBody(r)
		if p.role.client == nil {
			err = errNoClient()
		}
		if err == nil {
			body, err = answer(r, p, body)
		}
		if err != nil {
			s.refuseClient(w, core.AsError(err))
			return
		}
		_ = w.SetResponse(codes.Created, ace.ContentFormat, bytes.NewReader(body))
	}
}

// refuseClient follows RFC 9200 §5.8.3 and §5.9.3.
func (s *Server) refuseClient(w mux.ResponseWriter, refusal *core.Error) {
	switch body := acewire.Refusal(refusal); refusal.Code {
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
	if claimed.ClientID != "" && claimed.ClientID != p.role.client.ClientID {
		return nil, core.Refuse(core.InvalidClient, "client_id differs from the session's PSK identity")
	}
	if request.Credential = *p.role.client; p.security != nil {
		request.UsualProfile = core.CoAPOSCORE
	}
	request.Transport, request.Remote = "coap", p.link.first.remote.Addr().Unmap().String()
	response, err := s.config.Issuer.Issue(r.Context(), request)
	if err != nil && core.AsError(err).Code == core.AccessDenied { // which ACE lacks, and 4.03 is for introspection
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
