// Package reqhash computes what a proof says of a request: q and h of
// draft-ietf-oauth-signed-http-request §3, and the channel that it travels on.
package reqhash

import (
	"crypto/sha256"
	"crypto/tls"
	"net/url"
	"slices"
	"strings"
)

// A Parameter is one part of a query or a form.
type Parameter struct {
	// Name is decoded, if it is well encoded.
	Name string
	// Raw is the whole part as it was sent.
	Raw string
}

// Split returns the parameters of a query or a form, in their order.
func Split(query string) (parameters []Parameter) {
	for raw := range strings.SplitSeq(query, "&") {
		name, _, _ := strings.Cut(raw, "=")
		if decoded, err := url.QueryUnescape(name); err == nil {
			name = decoded
		}
		if raw != "" {
			parameters = append(parameters, Parameter{name, raw})
		}
	}
	return parameters
}

// Query hashes the named parameters, encoded as they were sent. If a name is repeated, each occurrence takes the next
// parameter of that name. uncovered counts the parameters that are not hashed. hash is nil if a name has no parameter.
func Query(query string, names []string) (hash []byte, uncovered int) {
	waiting := map[string][]string{}
	for _, parameter := range Split(query) {
		if !strings.Contains(parameter.Raw, "=") {
			parameter.Raw += "="
		}
		waiting[parameter.Name] = append(waiting[parameter.Name], parameter.Raw)
		uncovered++
	}
	parts := make([]string, len(names))
	for i, name := range names {
		if len(waiting[name]) == 0 {
			return nil, 0
		}
		parts[i] = waiting[name][0]
		waiting[name] = waiting[name][1:]
	}
	return sum(parts, "&"), uncovered - len(names)
}

// Headers hashes the named headers, with newline between them. A repeated name
// stands for its values in turn. It returns nil unless each header occurs as
// often as it is named, so that no value can be added beside a signed one.
func Headers(names []string, values func(name string) []string, newline string) []byte {
	waiting := map[string][]string{}
	lines := make([]string, len(names))
	for i, name := range names {
		name = strings.ToLower(name)
		if _, seen := waiting[name]; !seen {
			waiting[name] = slices.Clip(values(name))
		}
		if len(waiting[name]) == 0 {
			return nil
		}
		lines[i] = name + ": " + strings.Trim(waiting[name][0], " \t")
		waiting[name] = waiting[name][1:]
	}
	for _, rest := range waiting {
		if len(rest) > 0 {
			return nil
		}
	}
	return sum(lines, newline)
}

func sum(parts []string, separator string) []byte {
	hash := sha256.Sum256([]byte(strings.Join(parts, separator)))
	return hash[:]
}

// Channel returns a connection's tls-exporter value (RFC 9266 §2), or nil where
// that is not defined: under TLS 1.2 without extended master secret.
func Channel(state *tls.ConnectionState) []byte {
	value, err := state.ExportKeyingMaterial("EXPORTER-Channel-Binding", []byte{}, 32)
	if err != nil {
		return nil
	}
	return value
}

// Carrier is the parameter that holds a signed request in a form or a query (§4.2 and §4.3 of its draft).
const Carrier = "pop_access_token"

// TakeCarrier splits a query or a form into the signed requests in it and the rest.
func TakeCarrier(encoded string) (proofs []string, rest string) {
	if !strings.Contains(encoded, Carrier) {
		return nil, encoded
	}
	var others []string
	for _, parameter := range Split(encoded) {
		if value, isCarrier := strings.CutPrefix(parameter.Raw, Carrier+"="); isCarrier {
			proof, _ := url.QueryUnescape(value) // a bad escape leaves it empty, and so malformed
			proofs = append(proofs, proof)
		} else {
			others = append(others, parameter.Raw)
		}
	}
	return proofs, strings.Join(others, "&")
}
