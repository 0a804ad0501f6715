package coap

import (
	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"
	"github.com/plgd-dev/go-coap/v3/mux"

	"github.com/edgeauth/edgeauth/core"
)

const discoveryPath = "/.well-known/core"

// An endpoint is one of the server's own resources.
type endpoint struct {
	method codes.Code
	serve  mux.HandlerFunc
	// attributes follow the endpoint's link in /.well-known/core (RFC 6690).
	attributes string
}

// endpoints returns the server's own resources by path. next, which may be nil, adds its links to the discovery.
func (s *Server) endpoints(next mux.Handler) map[string]endpoint {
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
	endpoints[discoveryPath] = endpoint{method: codes.GET, serve: discovery(endpoints, next)}
	endpoints["/revoke/trl/"] = endpoints["/revoke/trl"] // as the examples of RFC 9770 write it
	return endpoints
}

// route returns the handler that serves the server's own endpoints, and passes other requests to next, which may be
// nil. Unlike go-coap's router, it checks the method.
func route(endpoints map[string]endpoint, next mux.Handler) mux.HandlerFunc {
	return func(w mux.ResponseWriter, r *mux.Message) {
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
