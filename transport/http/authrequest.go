package http

import (
	"context"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/wire/strictjson"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

// readAuthorizationRequest reads the query of /authorize, or the form of /par or /device_authorization.
func (e *endpoints) readAuthorizationRequest(r *http.Request, form url.Values) (*core.AuthorizationRequest, error) {
	value := form.Get("request")
	reference := form.Get("request_uri")
	request := &core.AuthorizationRequest{ClientID: form.Get("client_id"), Origin: e.Guard.location.originOf(r)}
	switch {
	case value != "" && reference != "": // RFC 9101 §5
		return nil, core.Refuse(core.InvalidRequest, "the request has both request and request_uri")
	case strings.HasPrefix(reference, core.PushedPrefix):
		request.Pushed = reference
	case reference != "":
		request.ByReference = true
		request.Object = func(ctx context.Context) (*core.RequestObject, error) {
			return e.fetchRequestObject(ctx, reference)
		}
	case value != "":
		request.Object = func(context.Context) (*core.RequestObject, error) { return e.readRequestObject(value) }
	default:
		return request, readAuthorizationParameters(form, request)
	}
	return request, nil
}

// authorizationParameters are the claims of a request object that are read.
var authorizationParameters = []string{
	"client_id", "redirect_uri", "state", "response_type", "response_mode", "scope", "audience", "resource",
	"code_challenge", "code_challenge_method", "dpop_jkt", "grant_type", "public_key", "request", "request_uri",
}

func readAuthorizationParameters(form url.Values, request *core.AuthorizationRequest) error {
	request.ClientID = form.Get("client_id")
	request.RedirectURI = form.Get("redirect_uri")
	request.State = form.Get("state")
	request.ResponseType = form.Get("response_type")
	request.ResponseMode = form.Get("response_mode")
	request.Scope = form.Get("scope")
	request.Audiences = form["audience"]
	request.Resources = form["resource"]
	request.Challenge = form.Get("code_challenge")
	request.ChallengeMethod = form.Get("code_challenge_method")
	request.DPoPKey = form.Get("dpop_jkt")
	request.Grant = core.GrantType(form.Get("grant_type"))

	publicKey := form.Get("public_key")
	if publicKey == "" {
		return nil
	}
	offered, err := parseOfferedKey(publicKey)
	if err != nil {
		return core.Refuse(core.InvalidRequest, "public_key: %v", err)
	}
	if offered.Key == nil {
		return core.Refuse(core.InvalidRequest, "public_key: it must be a whole JWK")
	}
	request.PublicKey = offered.Key
	return nil
}

// fetchRequestObject follows RFC 9101 §5.2.3. Only the log says why a fetch failed. An unauthenticated client chose
// the URL, and could otherwise use the answer to explore the network (SSRF).
func (e *endpoints) fetchRequestObject(ctx context.Context, uri string) (*core.RequestObject, error) {
	if e.Fetch == nil {
		return nil, core.Refuse(core.InvalidRequestURI, "this server fetches no request_uri")
	}
	body, err := e.Fetch(ctx, uri)
	if err != nil {
		const hint = "the request_uri cannot be fetched, or its origin is not one that this server asks"
		return nil, core.Refuse(core.InvalidRequestURI, hint).CausedBy(err)
	}
	return e.readRequestObject(strings.TrimSpace(string(body)))
}

// readRequestObject decrypts and decodes a request object (RFC 9101). The issuer verifies its signature.
func (e *endpoints) readRequestObject(text string) (*core.RequestObject, error) {
	signed, payload, err := jwt.ReadSigned(text, e.RequestKey)
	if err != nil {
		return nil, core.Refuse(core.InvalidRequestObject, "the request object is malformed: %v", err)
	}
	claims, err := strictjson.Parse(string(payload))
	if err != nil {
		return nil, err
	}
	form := slices.DeleteFunc(claims, func(claim strictjson.Member) bool {
		return claim.Value == "null" || !slices.Contains(authorizationParameters, claim.Name) // RFC 6749 §3.1
	}).Form()
	if form.Has("request") || form.Has("request_uri") { // RFC 9101 §4
		return nil, core.Refuse(core.InvalidRequestObject, "a request object must not hold request or request_uri")
	}
	if err := normalizeForm(form); err != nil {
		return nil, err
	}
	request := new(core.AuthorizationRequest)
	if err := readAuthorizationParameters(form, request); err != nil {
		return nil, err
	}
	return &core.RequestObject{Request: request, Sealed: signed}, nil
}
