package http

import (
	"net/http"
	"strings"

	"github.com/edgeauth/edgeauth/core"
)

// findCredentials finds the one place where a request has its token: the Authorization header, or parameters.
// It returns a nil scheme for a request that has no token.
func findCredentials(m *message) (used *scheme, credentials string, err error) {
	name, credentials, err := authorization(m.request)
	if err != nil {
		return nil, "", err
	}
	hasHeader := name != ""
	signedRequests, err := m.signedRequestParameters(!hasHeader)
	if err != nil {
		return nil, "", err
	}
	m.registered, err = m.registeredParameters()
	if err != nil {
		return nil, "", err
	}
	places := len(signedRequests)
	if hasHeader {
		places++
	}
	if m.registered != nil {
		places++
	}
	switch {
	case places == 0:
		return nil, "", nil
	case places > 1:
		return nil, "", core.Refuse(core.InvalidRequest, "the request carries its token in more than one place")
	case m.registered != nil:
		return registeredScheme, "", nil
	case len(signedRequests) == 1:
		return popScheme, signedRequests[0], nil
	}
	for _, known := range schemes {
		if strings.EqualFold(known.name, name) {
			return known, credentials, nil
		}
	}
	return nil, "", nil
}

// authorization splits the header. The scheme comes in lower case, and is empty if there is no header.
func authorization(r *http.Request) (scheme, credentials string, err error) {
	if len(r.Header.Values("Authorization")) > 1 {
		return "", "", core.Refuse(core.InvalidRequest, "the request has several Authorization headers")
	}
	scheme, credentials, _ = strings.Cut(r.Header.Get("Authorization"), " ")
	return strings.ToLower(scheme), strings.TrimLeft(credentials, " "), nil
}
