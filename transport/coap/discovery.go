package coap

import (
	"maps"
	"slices"
	"strings"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"
	"github.com/plgd-dev/go-coap/v3/mux"
)

// discovery serves /.well-known/core (RFC 6690). It lists the endpoints that match the request's filters,
// and after them the links that next gives for the same request.
func discovery(endpoints map[string]endpoint, next mux.Handler) mux.HandlerFunc {
	var links []string
	for _, path := range slices.Sorted(maps.Keys(endpoints)) {
		links = append(links, "<"+path+">"+endpoints[path].attributes)
	}
	return func(w mux.ResponseWriter, r *mux.Message) {
		filters, _ := r.Queries()
		listed := slices.DeleteFunc(slices.Clone(links), func(link string) bool {
			return slices.ContainsFunc(filters, func(filter string) bool { return !matchesFilter(link, filter) })
		})
		others := linksOf(next, w, r)
		if others != "" {
			listed = append(listed, others)
		}
		_ = w.SetResponse(codes.Content, message.AppLinkFormat, strings.NewReader(strings.Join(listed, ",")))
	}
}

// linksOf runs handler, which may be nil, and returns its response if that is a list of links.
func linksOf(handler mux.Handler, w mux.ResponseWriter, r *mux.Message) string {
	if handler == nil {
		return ""
	}
	handler.ServeCOAP(w, r)
	format, _ := w.Message().ContentFormat()
	if w.Message().Code() != codes.Content || format != message.AppLinkFormat {
		return ""
	}
	body, _ := w.Message().ReadBody()
	return string(body)
}

// matchesFilter reports whether link has an attribute that matches a filter such as "rt=ace.*" (RFC 6690 §4.1).
func matchesFilter(link, filter string) bool {
	name, pattern, _ := strings.Cut(filter, "=")
	prefix, isPrefix := strings.CutSuffix(pattern, "*")
	for attribute := range strings.SplitSeq("href="+link, ";") {
		key, value, _ := strings.Cut(attribute, "=")
		value = strings.Trim(value, `"<>`)
		if key == name && (value == pattern || isPrefix && strings.HasPrefix(value, prefix)) {
			return true
		}
	}
	return false
}
