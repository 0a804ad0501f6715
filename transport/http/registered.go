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

// registeredScheme is for draft-sakimura-oauth-rjwtprof §4.2, whose token and
// proof are parameters. It has no name in the Authorization header, and so no challenge.
var registeredScheme = &scheme{kinds: []core.ProofKind{core.Registered}}

var registeredCarriers = []string{"access_token", "request"}

// registeredParameters returns those of the query and of a buffered form, if both of the draft's are among them.
func (m *message) registeredParameters() (url.Values, error) {
	encoded := m.request.URL.RawQuery
	if m.buffered {
		encoded += "&" + string(m.body)
	}
	if !strings.Contains(encoded, "access_token=") {
		return nil, nil
	}
	parameters, err := url.ParseQuery(encoded)
	switch {
	case !parameters.Has("access_token") || !parameters.Has("request"):
		return nil, nil
	case err != nil || len(parameters["access_token"]) > 1 || len(parameters["request"]) > 1:
		return nil, core.Refuse(core.InvalidRequest, "the parameters must be well-formed, and have access_token and request once")
	}
	return parameters, nil
}

func (g *Guard) readRegistered(m *message, into *verifier.Request) (err error) {
	sent := m.registered
	if hasForm(m.request) && m.request.ContentLength != 0 && !m.buffered {
		return core.Refuse(core.InvalidRequest, "the form is too large to be checked against the signed request").Because(core.TooLarge)
	}
	into.Token = []byte(sent.Get("access_token"))
	into.Proof, err = parseProof(g.config.MaxProofBytes, sent.Get("request"), core.InvalidToken, jwt.ParseRegistered)
	if proof, ok := into.Proof.(*core.RegisteredProof); ok {
		proof.Sent = maps.Clone(sent)
		maps.DeleteFunc(proof.Sent, func(name string, _ []string) bool { return slices.Contains(registeredCarriers, name) })
	}
	return err
}

func withoutRegistered(query string) string {
	var others []string
	for _, parameter := range reqhash.Split(query) {
		if !slices.Contains(registeredCarriers, parameter.Name) {
			others = append(others, parameter.Raw)
		}
	}
	return strings.Join(others, "&")
}
