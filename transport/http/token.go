package http

import (
	"crypto/x509"
	"net/http"
	"net/url"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/connlimit"
	"github.com/edgeauth/edgeauth/internal/wire/b64"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

func (e *endpoints) serveToken(w http.ResponseWriter, r *http.Request) error {
	if mediaTypeOf(r) == aceType {
		return e.serveACEToken(w, r)
	}
	e.Guard.offerNonce(w)
	m := e.Guard.newMessage(w, r)
	form, err := e.readClientForm(m)
	if err != nil {
		return err
	}
	request, err := e.readTokenRequest(m, form)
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
	connlimit.MarkAuthenticated(w, r)
	w.Header().Set("Pragma", "no-cache")
	writeJSON(w, http.StatusOK, body)
	return nil
}

// issue passes a token request to the issuer, with the client's credentials from r, form and chain.
func (e *endpoints) issue(
	r *http.Request, form url.Values, chain []*x509.Certificate, request *core.TokenRequest,
) (*core.TokenResponse, error) {
	request.Transport = "http"
	request.Remote = e.Guard.location.senderOf(r).String()
	return asClient(r, form, chain, func(credential core.Credential) (*core.TokenResponse, error) {
		request.Credential = credential
		return e.Issuer.Issue(r.Context(), request)
	})
}

func (e *endpoints) readTokenRequest(m *message, form url.Values) (*core.TokenRequest, error) {
	r := m.request
	shown, err := e.Guard.location.clientCertificate(r)
	if err != nil {
		return nil, err
	}
	request := &core.TokenRequest{
		Grant:                 core.GrantType(form.Get("grant_type")),
		Audiences:             form["audience"],
		Resources:             form["resource"],
		Profile:               core.Profile(form.Get("ace_profile")),
		Chain:                 shown.Chain,
		MayBeProxyCertificate: e.Guard.location.mayBeProxyCertificate(r),
		Target:                e.Guard.targetOf(m, core.Policy{}),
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
	if request.GrantParameters, err = e.readGrantParameters(r, form); err != nil {
		return nil, err
	}
	return request, readKeyParameters(form, request)
}

func (e *endpoints) readGrantParameters(r *http.Request, form url.Values) (core.GrantParameters, error) {
	parameters := core.GrantParameters{
		Code:          form.Get("code"),
		RedirectURI:   form.Get("redirect_uri"),
		Verifier:      form.Get("code_verifier"),
		RefreshToken:  form.Get("refresh_token"),
		DeviceCode:    form.Get("device_code"),
		Assertion:     form.Get("assertion"),
		Subject:       core.TypedToken{Value: form.Get("subject_token"), Type: form.Get("subject_token_type")},
		Actor:         core.TypedToken{Value: form.Get("actor_token"), Type: form.Get("actor_token_type")},
		RequestedType: form.Get("requested_token_type"),
	}
	var err error
	if signed := form.Get("request"); signed != "" && core.GrantType(form.Get("grant_type")) == core.RegisteredJWT {
		parameters.Code, parameters.CodeSignature, err = jwt.ParseSignedCode(signed)
		if err != nil {
			return parameters, core.Refuse(core.InvalidGrant, "request must be a JWS of the code: %v", err)
		}
	}
	if scheme, credentials, _ := authorization(r); scheme == "pop" && takesSignedRequest(form) {
		parameters.SignedRequest, err = e.Guard.parseSignedRequest(credentials)
		if err != nil {
			return parameters, core.Refuse(core.InvalidRequest, "%s", core.AsError(err).Hint)
		}
	}
	return parameters, nil
}

// tokenBody follows RFC 6749 §5.1, RFC 9200 §5.8.2 and RFC 9201 §3.2.
type tokenBody struct {
	AccessToken  string         `json:"access_token"`
	TokenType    core.TokenType `json:"token_type"`
	ExpiresIn    int64          `json:"expires_in"`
	Scope        string         `json:"scope,omitempty"`
	Profile      core.Profile   `json:"ace_profile,omitempty"`
	RefreshToken string         `json:"refresh_token,omitempty"`
	IssuedType   string         `json:"issued_token_type,omitempty"`
	keyMembers
}

func newTokenBody(form url.Values, response *core.TokenResponse) (body tokenBody, err error) {
	body = tokenBody{
		AccessToken:  string(response.Token),
		TokenType:    response.Type,
		ExpiresIn:    int64(response.Lifetime / time.Second),
		Scope:        response.Scope.String(),
		RefreshToken: response.RefreshToken,
		IssuedType:   response.IssuedType,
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
