package http

import (
	"maps"
	"net/url"
	"slices"
	"strings"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/core/verifier"
	"github.com/edgeauth/edgeauth/internal/wire/reqhash"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

// This file reads draft-sakimura-oauth-rjwtprof §4.2, where the token and the proof are parameters.

// registeredCarriers are the parameters that hold the token and the proof.
var registeredCarriers = []string{"access_token", "request"}

// registeredParameters returns all parameters of the query and of a buffered form, if both registeredCarriers are
// among them. Otherwise it returns nil.
func (m *message) registeredParameters() (url.Values, error) {
	encoded := m.request.URL.RawQuery
	if m.buffered {
		encoded += "&" + string(m.body)
	}
	if !strings.Contains(encoded, "access_token=") {
		return nil, nil
	}
	parameters, err := url.ParseQuery(encoded)
	if !parameters.Has("access_token") || !parameters.Has("request") {
		return nil, nil // a malformed query of any other request is the handler's business
	}
	isRepeated := len(parameters["access_token"]) > 1 || len(parameters["request"]) > 1
	if err != nil || isRepeated {
		return nil, core.Refuse(core.InvalidRequest,
			"the parameters must be well-formed, and have access_token and request once")
	}
	return parameters, nil
}

func (g *Guard) readRegistered(m *message, _ string, into *verifier.Request) error {
	hasUnreadForm := hasForm(m.request) && m.request.ContentLength != 0 && !m.buffered
	if hasUnreadForm {
		const hint = "the form is too large to be checked against the signed request"
		return core.Refuse(core.InvalidRequest, hint).Because(core.TooLarge)
	}
	signed := m.registered.Get("request")
	proof, err := parseProof(g.config.MaxProofBytes, signed, core.InvalidToken, jwt.ParseRegistered)
	if err != nil {
		return err
	}
	proof.Sent = maps.Clone(m.registered)
	for _, name := range registeredCarriers {
		proof.Sent.Del(name)
	}
	into.Token = []byte(m.registered.Get("access_token"))
	into.Proof = proof
	return nil
}

// withoutRegistered removes the registeredCarriers from an encoded query or form.
func withoutRegistered(query string) string {
	var others []string
	for _, parameter := range reqhash.Split(query) {
		if !slices.Contains(registeredCarriers, parameter.Name) {
			others = append(others, parameter.Raw)
		}
	}
	return strings.Join(others, "&")
}
