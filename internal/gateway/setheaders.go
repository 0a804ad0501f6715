package gateway

import (
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"
)

// A Header is one that a route sets. Its Value may be a secret, so no error and no log line may hold it.
type Header struct {
	Name, Value string
	// File, if set, is the file from which the caller reads Value before it calls [Gateway.SetRoutes].
	File string
}

const maxHeaderValueBytes = 8 << 10

// framingHeaders describe one connection or the framing of one message (RFC 9110 §7.6.1).
var framingHeaders = []string{
	"connection", "keep-alive", "proxy", "proxy-connection", "proxy-authenticate", "proxy-authorization",
	"te", "trailer", "transfer-encoding", "upgrade", "http2-settings", "host", "content-length", "expect",
}

func (r *Route) checkHeaders() error {
	if len(r.SetHeaders) > 0 && !r.hasHTTPUpstream() {
		return errors.New("set_headers needs an HTTP upstream")
	}
	for i, header := range r.SetHeaders {
		if err := checkHeaderName(header.Name); err != nil {
			return fmt.Errorf("set_headers: %w", err)
		}
		if isAmong(r.SetHeaders[:i], header.Name) {
			return fmt.Errorf("set_headers: %s is there in two spellings", header.Name)
		}
		if header.File != "" {
			continue
		}
		if err := CheckHeaderValue(header.Value); err != nil {
			return fmt.Errorf("set_headers: %s %w", header.Name, err)
		}
	}
	return nil
}

func checkHeaderName(name string) error {
	const allowed = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_."
	folded := foldHeaderName(name)
	switch {
	case name == "" || strings.Trim(name, allowed) != "":
		// It is not quoted, since it may be a whole header line with its secret.
		return errors.New("a name may have only letters, digits, dashes, underscores and dots")
	case hasAnyPrefix(folded, proxyPrefixes) || hasAnyPrefix(folded, overridePrefixes):
		return fmt.Errorf("%s describes the client or its request, which only the node may do", name)
	case slices.Contains(framingHeaders, folded) || strings.HasPrefix(folded, "sec-websocket-"):
		return fmt.Errorf("%s belongs to the connection, and cannot be set", name)
	}
	return nil
}

// CheckHeaderValue refuses what a route cannot send in a header. The error reads on from the value's name.
func CheckHeaderValue(value string) error {
	isUnprintable := func(r rune) bool { return r < ' ' || r > '~' }
	if value == "" || len(value) > maxHeaderValueBytes || strings.ContainsFunc(value, isUnprintable) {
		return fmt.Errorf("must be one line of 1 to %d printable ASCII characters", maxHeaderValueBytes)
	}
	return nil
}

// isAmong reports whether one of headers has this name, in any spelling.
func isAmong(headers []Header, name string) bool {
	return slices.ContainsFunc(headers, func(h Header) bool { return foldHeaderName(h.Name) == foldHeaderName(name) })
}

// setHeaders adds the route's headers to a request's, and removes the client's own copies.
func (r *route) setHeaders(header http.Header) {
	maps.DeleteFunc(header, func(name string, _ []string) bool { return isAmong(r.SetHeaders, name) })
	for _, own := range r.SetHeaders {
		header.Set(own.Name, own.Value)
	}
}

// wouldEchoHeaders reports whether the upstream's answer to a method would show the client the route's headers
// (RFC 9110 §9.3.8). TRACK is Microsoft's name for TRACE.
func (r *route) wouldEchoHeaders(method string) bool {
	isTrace := strings.EqualFold(method, http.MethodTrace) || strings.EqualFold(method, "TRACK")
	return isTrace && len(r.SetHeaders) > 0
}
