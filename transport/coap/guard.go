package coap

import (
	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"
	"github.com/plgd-dev/go-coap/v3/mux"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/core/verifier"
	"github.com/edgeauth/edgeauth/internal/ace"
)

// Require returns middleware that demands, on every request, a session whose
// token is valid and has all of rights. The handler learns who was admitted from
// [core.AccessFrom]. Behind any other server than this one it admits nobody.
func (s *Server) Require(rights ...string) mux.MiddlewareFunc {
	scope := core.Rights(rights...)
	return func(next mux.Handler) mux.Handler {
		return mux.HandlerFunc(func(w mux.ResponseWriter, r *mux.Message) {
			p := peerOf(w)
			request := verifier.Request{Target: core.Target{Method: r.Code().String(), Policy: core.Policy{Scope: scope}}}
			if p.role.holder != nil {
				request.Proof = p.role.holder
			}
			access, err := s.config.Verifier.Admit(r.Context(), request)
			if err != nil {
				s.refuseAccess(w, core.AsError(err), scope)
				return
			}
			if r.HasOption(message.Observe) {
				p.observing.Store(true)
			}
			r.SetContext(core.WithAccess(r.Context(), access))
			next.ServeCOAP(w, r)
		})
	}
}

// refuseAccess follows RFC 9200 §5.2 and §5.10.2.
func (s *Server) refuseAccess(w mux.ResponseWriter, refusal *core.Error, scope core.Scope) {
	code := codes.Unauthorized
	if refusal.Code == core.InsufficientScope {
		code = codes.Forbidden
	}
	s.refuse(w, code, refusal, ace.Refusal{
		AS: s.config.TokenURL, Audience: s.config.Audience, Scope: scope.String(),
		Error: ace.Errors.Number(string(core.UnauthorizedClient)),
	})
}

// serveAuthzInfo takes a token with any Content-Format or none, since a JWT has no number.
func (s *Server) serveAuthzInfo(w mux.ResponseWriter, r *mux.Message) {
	payload, err := s.readBody(r)
	if err == nil {
		_, err = s.config.Verifier.Hold(r.Context(), ace.UploadedToken(payload))
	}
	if err == nil {
		diagnose(w, codes.Created, "")
		return
	}
	// RFC 9200 §5.10.1.1
	refusal, code := core.AsError(err), codes.Unauthorized
	switch {
	case refusal.Reason == core.WrongAudience:
		code = codes.Forbidden
	case refusal.Reason == core.Malformed || refusal.Code != core.InvalidToken:
		code = codes.BadRequest
	}
	s.refuse(w, code, refusal, ace.Refusal{Error: ace.Errors.Number(string(refusal.Code))})
}

func (s *Server) serveWhoAmI(w mux.ResponseWriter, r *mux.Message) {
	access, _ := core.AccessFrom(r.Context())
	writeCBOR(w, codes.Content, message.AppCBOR, struct {
		ClientID string         `cbor:"client_id"`
		Scope    string         `cbor:"scope"`
		Format   core.Format    `cbor:"format"`
		Proof    core.ProofKind `cbor:"proof"`
	}{access.ClientID, access.Scope.String(), access.Format, access.Proof})
}
