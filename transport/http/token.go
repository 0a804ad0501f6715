package http

import (
	"encoding/json"
	"net/http"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/b64"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

func (e *endpoints) serveToken(w http.ResponseWriter, r *http.Request) error {
	e.Guard.offerNonce(w)
	form, err := readForm(w, r, e.MaxBodyBytes)
	if err != nil {
		return err
	}
	request := &core.TokenRequest{
		Grant:     core.GrantType(form.Get("grant_type")),
		Audiences: form["audience"],
		Resources: form["resource"],
		Profile:   core.Profile(form.Get("ace_profile")),
		Target:    core.Target{Method: r.Method, URLs: e.Guard.location.urlsOf(r)},
	}
	if request.Scope, err = core.ParseScope(form.Get("scope")); err != nil {
		return core.Refuse(core.InvalidScope, "%v", err)
	}
	if request.Proof, err = e.Guard.dpopProof(r); err != nil {
		return err
	}
	response, err := asClient(r, form, func(credential core.Credential) (*core.TokenResponse, error) {
		request.Credential = credential
		return e.Issuer.Issue(r.Context(), request)
	})
	if err != nil {
		return err
	}
	body, err := newTokenBody(response)
	if err != nil {
		return err
	}
	w.Header().Set("Pragma", "no-cache")
	writeJSON(w, http.StatusOK, body)
	return nil
}

// tokenBody follows RFC 6749 §5.1, RFC 9200 §5.8.2 and RFC 9201 §3.2.
type tokenBody struct {
	AccessToken  string         `json:"access_token"`
	TokenType    core.TokenType `json:"token_type"`
	ExpiresIn    int64          `json:"expires_in"`
	Scope        string         `json:"scope,omitempty"`
	Profile      core.Profile   `json:"ace_profile,omitempty"`
	Confirmation keyMember      `json:"cnf,omitzero"`
}

type keyMember struct {
	JWK json.RawMessage `json:"jwk"`
}

func newTokenBody(response *core.TokenResponse) (body tokenBody, err error) {
	body = tokenBody{
		AccessToken: string(response.Token),
		TokenType:   response.Type,
		ExpiresIn:   int64(response.Lifetime / time.Second),
		Scope:       response.Scope.String(),
	}
	if response.Format == core.CWT {
		body.AccessToken = b64.Encode(response.Token)
	}
	if response.Type == core.TokenTypePoP {
		body.Profile = response.Profile
	}
	if response.Key != nil {
		body.Confirmation.JWK, err = jwt.MarshalKey(response.Key)
	}
	return body, err
}
