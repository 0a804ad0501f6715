package coap

import (
	"runtime/debug"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"
	"github.com/plgd-dev/go-coap/v3/mux"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/wire/coapmsg"
)

const discoveryPath = "/.well-known/core"

// An endpoint is one of the server's own resources.
type endpoint struct {
	method codes.Code
	serve  mux.HandlerFunc
	// attributes follow the endpoint's link in /.well-known/core (RFC 6690).
	attributes string
}

func (s *Server) endpoints() map[string]endpoint {
	whoAmI := s.Enforce(core.Policy{AnyScope: true})(mux.HandlerFunc(s.serveWhoAmI))
	endpoints := map[string]endpoint{
		"/authz-info": {codes.POST, s.serveAuthzInfo, `;rt="ace.ai"`}, // RFC 9200 §8.2
		"/whoami":     {codes.GET, whoAmI.ServeCOAP, ";ct=60"},
	}
	if s.config.Issuer != nil {
		endpoints["/token"] = endpoint{codes.POST, s.forClients(s.issue), ";ct=19"}
	}
	if s.config.Manager != nil {
		endpoints["/introspect"] = endpoint{codes.POST, s.forClients(s.introspect), ";ct=19"}
		endpoints["/revoke/trl"] = endpoint{codes.GET, s.serveTRL, ";ct=262;obs"}
	}
	return endpoints
}

// route returns the handler that serves the server's own endpoints, and passes other requests to next, which may be
// nil. Unlike go-coap's router, it checks the method, ignores responses, and recovers from a handler's panic.
func (s *Server) route(next mux.Handler) mux.HandlerFunc {
	endpoints := s.endpoints()
	endpoints[discoveryPath] = endpoint{method: codes.GET, serve: discovery(endpoints, next)}
	endpoints["/revoke/trl/"] = endpoints["/revoke/trl"] // as the examples of RFC 9770 write it
	return func(w mux.ResponseWriter, r *mux.Message) {
		defer func() {
			if cause := recover(); cause != nil {
				s.config.Logger.Error("CoAP handler panicked", "cause", cause, "stack", string(debug.Stack()))
				diagnose(w, codes.InternalServerError, "")
			}
		}()
		if !coapmsg.IsRequest(r.Code()) {
			return
		}
		path, _ := r.Path() // no Uri-Path is the root
		own := endpoints[path]
		switch {
		case r.HasOption(message.ProxyURI) || r.HasOption(message.ProxyScheme): // RFC 7252 §5.7.2
			diagnose(w, codes.ProxyingNotSupported, "")
		case own.serve != nil && r.Code() == own.method:
			own.serve(w, r)
		case own.serve != nil:
			diagnose(w, codes.MethodNotAllowed, "use "+own.method.String())
		case next != nil:
			next.ServeCOAP(w, r)
		default:
			diagnose(w, codes.NotFound, "")
		}
	}
}
