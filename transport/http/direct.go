package http

import (
	"net/http"
	"time"

	"github.com/edgeauth/edgeauth/core"
)

// direct calls act with an authorization request that a client has posted.
func direct[Result any](
	e *endpoints, w http.ResponseWriter, r *http.Request, act func(core.DirectRequest) (Result, error),
) (result Result, err error) {
	e.Guard.offerNonce(w)
	m := e.Guard.newMessage(w, r)
	form, err := e.readClientForm(m)
	if err != nil {
		return result, err
	}
	if form.Get("request_uri") != "" { // RFC 9126 §2.1
		return result, core.Refuse(core.InvalidRequest, "request_uri is only for the authorization endpoint")
	}
	request := core.DirectRequest{Target: e.Guard.targetOf(m, core.Policy{})}
	if request.AuthorizationRequest, err = e.readAuthorizationRequest(r, form); err != nil {
		return result, err
	}
	if request.Proof, err = e.Guard.dpopProof(r); err != nil {
		return result, err
	}
	shown, err := e.Guard.location.clientCertificate(r)
	if err != nil {
		return result, err
	}
	return asClient(r, form, shown.Chain, func(credential core.Credential) (Result, error) {
		request.Credential = credential
		return act(request)
	})
}

// servePush follows RFC 9126 §2.
func (e *endpoints) servePush(w http.ResponseWriter, r *http.Request) error {
	type pushed struct {
		URI       string `json:"request_uri"`
		ExpiresIn int64  `json:"expires_in"`
	}
	body, err := direct(e, w, r, func(request core.DirectRequest) (pushed, error) {
		uri, lifetime, err := e.Authorizer.Push(r.Context(), request)
		return pushed{uri, int64(lifetime / time.Second)}, err
	})
	if err != nil {
		return err
	}
	writeJSON(w, http.StatusCreated, body)
	return nil
}

// serveDeviceAuthorization follows RFC 8628 §3.1.
func (e *endpoints) serveDeviceAuthorization(w http.ResponseWriter, r *http.Request) error {
	codes, err := direct(e, w, r, func(request core.DirectRequest) (*core.DeviceCodes, error) {
		if request.Object != nil {
			return nil, core.Refuse(core.InvalidRequest, "this endpoint takes no request object")
		}
		return e.Authorizer.StartDevice(r.Context(), request)
	})
	if err != nil {
		return err
	}
	page := e.urlOf("/device")
	writeJSON(w, http.StatusOK, struct {
		DeviceCode  string `json:"device_code"`
		UserCode    string `json:"user_code"`
		URI         string `json:"verification_uri"`
		CompleteURI string `json:"verification_uri_complete"`
		ExpiresIn   int64  `json:"expires_in"`
		Interval    int64  `json:"interval"`
	}{
		DeviceCode:  codes.DeviceCode,
		UserCode:    codes.UserCode,
		URI:         page,
		CompleteURI: page + "?user_code=" + codes.UserCode,
		ExpiresIn:   int64(codes.Lifetime / time.Second),
		Interval:    int64(codes.Interval / time.Second),
	})
	return nil
}
