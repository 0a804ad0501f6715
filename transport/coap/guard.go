package coap

import (
	"context"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"
	"github.com/plgd-dev/go-coap/v3/mux"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/core/verifier"
	"github.com/edgeauth/edgeauth/internal/wire/ace"
	"github.com/edgeauth/edgeauth/internal/wire/coapmsg"
	"github.com/edgeauth/edgeauth/tokens/cwt"
)

// Require returns middleware that admits a request only if it comes over a DTLS session or an OSCORE context whose
// token is valid. The token must have every one of scopes, or a permission for the request's method and path. The check
// is repeated for every notification and block. The handler learns who was admitted from [core.AccessFrom].
// Behind any other CoAP server than this package's, the middleware refuses every request.
func (s *Server) Require(scopes ...string) mux.MiddlewareFunc {
	return s.Enforce(core.Policy{Scope: core.Rights(scopes...)})
}

// Enforce is like Require, but takes a whole policy instead of only scopes.
func (s *Server) Enforce(policy core.Policy) mux.MiddlewareFunc {
	return func(next mux.Handler) mux.Handler {
		return mux.HandlerFunc(func(w mux.ResponseWriter, r *mux.Message) {
			part := coapmsg.LocalPart(r.Options()) // read now, since r is reused after the handler returns
			request := verifier.Request{
				Proof: peerOf(w).role.proof(),
				Target: core.Target{
					Method:    coapmsg.MethodName(r.Code()),
					Policy:    policy,
					LocalPart: func() string { return part },
				},
			}
			access, err := s.config.Verifier.Admit(r.Context(), request)
			if err != nil {
				s.refuseAccess(w, core.AsError(err), policy.Scope)
				return
			}
			s.config.Observe.Tell(core.Event{
				Kind:      core.Admitted,
				Transport: "coap",
				ClientID:  access.ClientID,
				Proof:     access.Proof,
			})
			if c := callOf(r); c != nil {
				c.guard(func(ctx context.Context) error {
					_, err := s.config.Verifier.Admit(ctx, request)
					return err
				})
			}
			r.SetContext(core.WithAccess(r.Context(), access))
			next.ServeCOAP(w, r)
		})
	}
}

// hints returns the AS Request Creation Hints, which tell a client how to get a token (RFC 9200 §5.3).
func (s *Server) hints(asker *peer, scope core.Scope) ace.Refusal {
	encoded, _ := cwt.MarshalScope(scope) // a hint may be left out
	return ace.Refusal{
		AS:          s.tokenURLFor(asker),
		Audience:    s.config.Audience,
		Scope:       encoded,
		ClientNonce: s.config.Verifier.ClientNonce(),
	}
}

// tokenURLFor returns the token endpoint that hints name, or "" if none is known. An authorization server names its own
// by default, at the address and port that the peer has asked: a device may have no DNS, and only one of the profiles.
func (s *Server) tokenURLFor(asker *peer) string {
	if s.config.TokenURL != "" || s.config.Issuer == nil || asker.socket == nil {
		return s.config.TokenURL
	}
	asker.mu.Lock()
	from := asker.address.Address
	asker.mu.Unlock()
	asked, isKnown := asker.socket.udp.Asked(from)
	switch {
	case !isKnown:
		return ""
	case asker.session != nil:
		return "coaps://" + asked.String() + "/token"
	case s.config.Sequence != nil: // without one, /token is not served over OSCORE
		return "coap://" + asked.String() + "/token"
	}
	return ""
}

// refuseAccess answers a request that was not admitted (RFC 9200 §5.2, §5.10.2).
func (s *Server) refuseAccess(w mux.ResponseWriter, refusal *core.Error, scope core.Scope) {
	code := codes.Unauthorized
	switch {
	case refusal.Reason == core.WrongMethod:
		code = codes.MethodNotAllowed
	case refusal.Code == core.InsufficientScope:
		code = codes.Forbidden
	}
	body := s.hints(peerOf(w), scope)
	if refusal.Reason == core.NoToken { // some clients refuse hints that have other keys than those of Table 1
		s.logRefusal(w, code, refusal)
		writeCBOR(w, code, ace.ContentFormat, body)
		return
	}
	body.Error = ace.Errors.Number(string(core.UnauthorizedClient))
	s.refuse(w, code, refusal, body)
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
