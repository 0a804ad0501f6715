package http

import (
	"crypto/x509"
	"net/http"
	"net/url"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/b64"
)

func (e *endpoints) serveToken(w http.ResponseWriter, r *http.Request) error {
	if mediaTypeOf(r) == aceType {
		return e.serveACEToken(w, r)
	}
	e.Guard.offerNonce(w)
	form, err := readForm(w, r, e.MaxBodyBytes)
	if err != nil {
		return err
	}
	request, err := e.readTokenRequest(w, r, form)
	if err != nil {
		return err
	}
	response, err := e.issue(r, form, request.Chain, request)
	if err != nil {
		return err
	}
	body, err := newTokenBody(form, response)
	if err != nil {
		return err
	}
	w.Header().Set("Pragma", "no-cache")
	writeJSON(w, http.StatusOK, body)
	return nil
}

func (e *endpoints) issue(r *http.Request, form url.Values, chain []*x509.Certificate, request *core.TokenRequest) (*core.TokenResponse, error) {
	return asClient(r, form, chain, func(credential core.Credential) (*core.TokenResponse, error) {
		request.Credential = credential
		return e.Issuer.Issue(r.Context(), request)
	})
}

func (e *endpoints) readTokenRequest(w http.ResponseWriter, r *http.Request, form url.Values) (*core.TokenRequest, error) {
	shown, err := e.Guard.location.clientCertificate(r)
	if err != nil {
		return nil, err
	}
	request := &core.TokenRequest{
		Grant:     core.GrantType(form.Get("grant_type")),
		Audiences: form["audience"],
		Resources: form["resource"],
		Profile:   core.Profile(form.Get("ace_profile")),
		Chain:     shown.Chain,
		Target:    e.Guard.targetOf(e.Guard.newMessage(w, r), core.Policy{}),
	}
	if request.Scope, err = core.ParseScope(form.Get("scope")); err != nil {
		return nil, core.Refuse(core.InvalidScope, "%v", err)
	}
	if request.ClientNonce, err = b64.Decode(form.Get("cnonce")); err != nil {
		return nil, core.Refuse(core.InvalidRequest, "cnonce is %v", err)
	}
	if request.Proof, err = e.Guard.dpopProof(r); err != nil {
		return nil, err
	}
	return request, readKeyParameters(form, request)
}

// tokenBody follows RFC 6749 §5.1, RFC 9200 §5.8.2 and RFC 9201 §3.2.
type tokenBody struct {
	AccessToken string         `json:"access_token"`
	TokenType   core.TokenType `json:"token_type"`
	ExpiresIn   int64          `json:"expires_in"`
	Scope       string         `json:"scope,omitempty"`
	Profile     core.Profile   `json:"ace_profile,omitempty"`
	keyMembers
}

func newTokenBody(form url.Values, response *core.TokenResponse) (body tokenBody, err error) {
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
	body.keyMembers, err = newKeyMembers(form, response)
	return body, err
}
