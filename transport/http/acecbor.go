package http

import (
	"net/http"
	"net/url"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/connlimit"
	"github.com/edgeauth/edgeauth/internal/wire/ace"
	"github.com/edgeauth/edgeauth/internal/wire/strictcbor"
	"github.com/edgeauth/edgeauth/transport/internal/acewire"
)

const aceType = "application/ace+cbor"

// writeACE forbids caching, as writeJSON does.
func writeACE(w http.ResponseWriter, status int, body []byte) {
	w.Header().Set("Content-Type", aceType)
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.WriteHeader(status)
	_, _ = w.Write(body) //nolint:gosec // CBOR, which no browser may sniff
}

func writeACERefusal(w http.ResponseWriter, status int, refusal *core.Error) {
	body := ace.Refusal{Description: refusal.Hint}
	if status < http.StatusInternalServerError {
		body = acewire.Refusal(refusal)
	}
	encoded, _ := strictcbor.Marshal(body) // a number and a string cannot fail
	writeACE(w, status, encoded)
}

// serveACEToken serves a token request in CBOR, as over CoAP. The client authenticates in the usual ways of HTTP.
func (e *endpoints) serveACEToken(w http.ResponseWriter, r *http.Request) error {
	payload, err := readBody(w, r, e.MaxBodyBytes)
	if err != nil {
		return err
	}
	request, claimed, err := acewire.ParseTokenRequest(payload)
	if err != nil {
		return err
	}
	shown, err := e.Guard.location.clientCertificate(r)
	if err != nil {
		return err
	}
	credentials := url.Values{"client_id": {claimed.ClientID}, "client_secret": {claimed.Secret}}
	response, err := e.issue(r, credentials, shown.Chain, request)
	if err != nil {
		return err
	}
	body, err := acewire.MarshalTokenResponse(response)
	if err != nil {
		return err
	}
	connlimit.MarkAuthenticated(w, r)
	writeACE(w, http.StatusCreated, body)
	return nil
}

func (e *endpoints) serveACEIntrospection(w http.ResponseWriter, r *http.Request) error {
	payload, err := readBody(w, r, e.MaxBodyBytes)
	if err != nil {
		return err
	}
	body, err := asClient(r, nil, nil, func(credential core.Credential) ([]byte, error) {
		return acewire.Introspect(r.Context(), e.Manager, credential, payload)
	})
	if err != nil {
		refusal := core.AsError(err)
		if refusal.Code != core.AccessDenied {
			return err
		}
		status := e.Guard.logRefusal(r, http.StatusForbidden, refusal) // RFC 9200 §5.9.3
		w.WriteHeader(status)
		return nil
	}
	connlimit.MarkAuthenticated(w, r)
	writeACE(w, http.StatusCreated, body)
	return nil
}
