package http

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/wire/strictjson"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

// readAuthorizationRequest reads a query, the form of a pushed request, or a device's.
func (e *endpoints) readAuthorizationRequest(r *http.Request, form url.Values) (*core.AuthorizationRequest, error) {
	value, reference := form.Get("request"), form.Get("request_uri")
	request := &core.AuthorizationRequest{ClientID: form.Get("client_id"), Origin: e.Guard.location.originOf(r)}
	switch {
	case value != "" && reference != "": // RFC 9101 §5
		return nil, core.Refuse(core.InvalidRequest, "the request has both request and request_uri")
	case strings.HasPrefix(reference, core.PushedPrefix):
		request.Pushed = reference
	case reference != "":
		request.ByReference = true
		request.Object = func(ctx context.Context) (*core.RequestObject, error) { return e.fetchRequestObject(ctx, reference) }
	case value != "":
		request.Object = func(context.Context) (*core.RequestObject, error) { return e.readRequestObject(value) }
	default:
		return request, readAuthorizationParameters(form, request)
	}
	return request, nil
}

var authorizationParameters = strings.Fields(`client_id redirect_uri state response_type response_mode scope audience resource
	code_challenge code_challenge_method dpop_jkt grant_type public_key request request_uri`)

func readAuthorizationParameters(form url.Values, request *core.AuthorizationRequest) error {
	request.ClientID, request.RedirectURI, request.State = form.Get("client_id"), form.Get("redirect_uri"), form.Get("state")
	request.ResponseType, request.ResponseMode = form.Get("response_type"), form.Get("response_mode")
	request.Scope, request.Audiences, request.Resources = form.Get("scope"), form["audience"], form["resource"]
	request.Challenge, request.ChallengeMethod = form.Get("code_challenge"), form.Get("code_challenge_method")
	request.DPoPKey, request.Grant = form.Get("dpop_jkt"), core.GrantType(form.Get("grant_type"))
	if text := form.Get("public_key"); text != "" {
		offered, err := parseOfferedKey(text)
		if err == nil && offered.Key == nil {
			err = errors.New("it must be a whole JWK")
		}
		if err != nil {
			return core.Refuse(core.InvalidRequest, "public_key: %v", err)
		}
		request.PublicKey = offered.Key
	}
	return nil
}

// fetchRequestObject follows RFC 9101 §5.2.3. It keeps what went wrong to the log, since a stranger chose the URL.
func (e *endpoints) fetchRequestObject(ctx context.Context, uri string) (*core.RequestObject, error) {
	if e.Fetch == nil {
		return nil, core.Refuse(core.InvalidRequestURI, "this server fetches no request_uri")
	}
	body, err := e.Fetch(ctx, uri)
	if err != nil {
		return nil, core.Refuse(core.InvalidRequestURI, "the request_uri cannot be fetched, or its origin is not one that this server asks").CausedBy(err)
	}
	return e.readRequestObject(strings.TrimSpace(string(body)))
}

func (e *endpoints) readRequestObject(text string) (*core.RequestObject, error) {
	object := &core.RequestObject{Request: new(core.AuthorizationRequest)}
	sealed, payload, err := jwt.ReadSigned(text, e.RequestKey)
	if err != nil {
		return nil, core.Refuse(core.InvalidRequestObject, "the request object is malformed: %v", err)
	}
	claims, err := strictjson.Parse(string(payload))
	form := slices.DeleteFunc(claims, func(claim strictjson.Member) bool {
		return claim.Value == "null" || !slices.Contains(authorizationParameters, claim.Name) // RFC 6749 §3.1
	}).Form()
	if form.Has("request") || form.Has("request_uri") { // §4
		return nil, core.Refuse(core.InvalidRequestObject, "a request object must not hold request or request_uri")
	}
	if err = cmp.Or(err, tidyForm(form)); err == nil {
		object.Sealed, err = sealed, readAuthorizationParameters(form, object.Request)
	}
	return object, err
}
