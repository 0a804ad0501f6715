package main

import (
	"context"
	"fmt"
	"maps"
	"net/http"
	"net/http/httptrace"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/plgd-dev/go-coap/v3/message"
)

// A head is the first line and the fields of a message, as "request -i" and "request -v" show them.
// The fields of a CoAP message are its options.
type head struct {
	line   string
	fields http.Header
}

// format starts each line with prefix, and ends with an empty line.
func (h head) format(prefix string) string {
	lines := []string{prefix + h.line}
	for _, name := range slices.Sorted(maps.Keys(h.fields)) {
		for _, value := range h.fields[name] {
			lines = append(lines, prefix+name+": "+value)
		}
	}
	lines = append(lines, strings.TrimSpace(prefix))
	return printable(strings.Join(lines, "\n") + "\n")
}

// withoutSecrets hides the values of the fields that may hold a credential.
func (h head) withoutSecrets() head {
	fields := h.fields.Clone()
	for name := range fields {
		if mayHoldSecret(name) {
			fields[name] = []string{"(hidden)"}
		}
	}
	return head{h.line, fields}
}

// mayHoldSecret also covers the usual names of an application's own credentials, such as X-Api-Key.
func mayHoldSecret(field string) bool {
	field = strings.ToLower(field)
	if field == "www-authenticate" {
		return false
	}
	words := []string{"auth", "cookie", "key", "password", "secret", "token"}
	isInField := func(word string) bool { return strings.Contains(field, word) }
	return field == "dpop" || slices.ContainsFunc(words, isInField)
}

// sentHeaders records the headers of the latest request that was written. Earlier ones ask for a token or get a nonce.
type sentHeaders struct {
	mu     sync.Mutex
	fields http.Header
}

// record returns a context whose requests are recorded.
func (s *sentHeaders) record(ctx context.Context) context.Context {
	s.reset()
	return httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{
		GotConn:          func(httptrace.GotConnInfo) { s.reset() },
		WroteHeaderField: s.add,
	})
}

func (s *sentHeaders) reset() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.fields = http.Header{}
}

func (s *sentHeaders) add(name string, values []string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if name == ":authority" {
		name = "Host"
	}
	if strings.HasPrefix(name, ":") { // HTTP/2's :path may hold a signed request
		return
	}
	for _, value := range values {
		s.fields.Add(name, value)
	}
}

func (s *sentHeaders) latest() http.Header {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.fields.Clone()
}

// optionNames has the names of RFC 7252 §12.2 and RFC 7959 §6 for the options of a response.
var optionNames = map[message.OptionID]string{
	message.ContentFormat: "Content-Format",
	message.ETag:          "ETag",
	message.LocationPath:  "Location-Path",
	message.LocationQuery: "Location-Query",
	message.MaxAge:        "Max-Age",
	message.Block1:        "Block1",
	message.Block2:        "Block2",
	message.Size1:         "Size1",
	message.Size2:         "Size2",
}

// optionFields shows each option as a number, as text or in hex, as its format demands.
func optionFields(options message.Options) http.Header {
	fields := http.Header{}
	for _, option := range options {
		name, isKnown := optionNames[option.ID]
		if !isKnown {
			name = fmt.Sprintf("Option-%d", option.ID)
		}
		fields[name] = append(fields[name], optionValue(option))
	}
	return fields
}

func optionValue(option message.Option) string {
	switch message.CoapOptionDefs[option.ID].ValueFormat {
	case message.ValueUint:
		number, _, _ := message.DecodeUint32(option.Value)
		return strconv.FormatUint(uint64(number), 10)
	case message.ValueString:
		return strconv.Quote(string(option.Value))
	default:
		return fmt.Sprintf("0x%x", option.Value)
	}
}
