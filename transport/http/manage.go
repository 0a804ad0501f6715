package http

import (
	"encoding/json"
	"net/http"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/connlimit"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

// aboutToken calls act with the token of an introspection or revocation request.
// Tokens tell their own type, so token_type_hint is not needed.
func aboutToken[Result any](
	e *endpoints, w http.ResponseWriter, r *http.Request, act func(core.Credential, []byte) (Result, error),
) (result Result, err error) {
	form, err := e.readClientForm(e.Guard.newMessage(w, r))
	if err != nil {
		return result, err
	}
	if form.Get("token") == "" {
		return result, core.Refuse(core.InvalidRequest, "token is missing")
	}
	shown, err := e.Guard.location.clientCertificate(r)
	if err != nil {
		return result, err
	}
	return asClient(r, form, shown.Chain, func(credential core.Credential) (Result, error) {
		return act(credential, []byte(form.Get("token")))
	})
}

// serveIntrospection follows RFC 7662 §2.
func (e *endpoints) serveIntrospection(w http.ResponseWriter, r *http.Request) error {
	if mediaTypeOf(r) == aceType {
		return e.serveACEIntrospection(w, r)
	}
	claims, err := aboutToken(e, w, r, func(credential core.Credential, token []byte) (*core.Claims, error) {
		return e.Manager.Introspect(r.Context(), credential, token)
	})
	if err != nil {
		refusal := core.AsError(err)
		if refusal.Code != core.AccessDenied {
			return err
		}
		e.Guard.logRefusal(r, http.StatusOK, refusal) // the sender is told that the token is inactive (§2.2)
	} else {
		connlimit.MarkAuthenticated(w, r)
	}
	body, err := jwt.MarshalIntrospection(claims)
	if err != nil {
		return err
	}
	writeJSON(w, http.StatusOK, json.RawMessage(body))
	return nil
}

// serveRevocation follows RFC 7009 §2.
func (e *endpoints) serveRevocation(w http.ResponseWriter, r *http.Request) error {
	_, err := aboutToken(e, w, r, func(credential core.Credential, token []byte) (struct{}, error) {
		return struct{}{}, e.Manager.Revoke(r.Context(), credential, token)
	})
	return err
}
