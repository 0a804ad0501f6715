package coap

import (
	"maps"
	"runtime/debug"
	"slices"
	"strings"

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
	// attributes are those of its link (RFC 6690).
	attributes string
}

func (s *Server) endpoints() map[string]endpoint {
	endpoints := map[string]endpoint{
		"/authz-info": {codes.POST, s.serveAuthzInfo, `;rt="ace.ai"`}, // RFC 9200 §8.2
		"/whoami":     {codes.GET, s.Enforce(core.Policy{AnyScope: true})(mux.HandlerFunc(s.serveWhoAmI)).ServeCOAP, ";ct=60"},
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

// route does what go-coap's router does not: it heeds methods, ignores
// responses, and survives a handler's panic.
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
		switch own := endpoints[path]; {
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

// discovery lists the endpoints, and after them the links that next gives for the same request.
func discovery(endpoints map[string]endpoint, next mux.Handler) mux.HandlerFunc {
	var links []string
	for _, path := range slices.Sorted(maps.Keys(endpoints)) {
		links = append(links, "<"+path+">"+endpoints[path].attributes)
	}
	return func(w mux.ResponseWriter, r *mux.Message) {
		filters, _ := r.Queries()
		listed := slices.DeleteFunc(slices.Clone(links), func(link string) bool {
			return slices.ContainsFunc(filters, func(filter string) bool { return !passes(link, filter) })
		})
		if next != nil {
			next.ServeCOAP(w, r)
			format, _ := w.Message().ContentFormat()
			if body, _ := w.Message().ReadBody(); w.Message().Code() == codes.Content && format == message.AppLinkFormat && len(body) > 0 {
				listed = append(listed, string(body))
			}
		}
		_ = w.SetResponse(codes.Content, message.AppLinkFormat, strings.NewReader(strings.Join(listed, ",")))
	}
}

// passes follows RFC 6690 §4.1.
func passes(link, filter string) bool {
	name, pattern, _ := strings.Cut(filter, "=")
	prefix, isPrefix := strings.CutSuffix(pattern, "*")
	for attribute := range strings.SplitSeq("href="+link, ";") {
		key, value, _ := strings.Cut(attribute, "=")
		if value = strings.Trim(value, `"<>`); key == name && (value == pattern || isPrefix && strings.HasPrefix(value, prefix)) {
			return true
		}
	}
	return false
}
