package http

import (
	"bytes"
	"encoding/base64"
	"errors"
	"mime"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/edgeauth/edgeauth/core"
)

const (
	formType    = "application/x-www-form-urlencoded"
	bodyTimeout = 30 * time.Second
	// maxLargeBodies is how many forms over the usual size limit are read at a time.
	maxLargeBodies = 4
)

// mediaTypeOf returns "" if the request has none that parses.
func mediaTypeOf(r *http.Request) string {
	contentType := r.Header.Get("Content-Type")
	if contentType == formType || contentType == "" { // the usual ones need no parsing
		return contentType
	}
	mediaType, _, err := mime.ParseMediaType(contentType)
	if err != nil {
		return ""
	}
	return mediaType
}

func hasForm(r *http.Request) bool { return mediaTypeOf(r) == formType }

func readBody(w http.ResponseWriter, r *http.Request, limit int) ([]byte, error) {
	// Not every ResponseWriter has deadlines, and the size limit holds without one.
	controller := http.NewResponseController(w)
	_ = controller.SetReadDeadline(time.Now().Add(bodyTimeout))
	// The buffer starts at the announced size, since growing it makes garbage. Beyond 64 KiB it grows only as data
	// arrives, so a Content-Length alone cannot claim much memory.
	buffer := bytes.NewBuffer(make([]byte, 0, min(max(r.ContentLength, 0), 64<<10)+bytes.MinRead))
	_, err := buffer.ReadFrom(http.MaxBytesReader(w, r.Body, int64(limit)))
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		return nil, errTooLarge(limit)
	}
	if refusal, ok := errors.AsType[*core.Error](err); ok {
		return nil, refusal
	}
	if err != nil {
		return nil, core.Refuse(core.InvalidRequest, "the body broke off")
	}
	_ = controller.SetReadDeadline(time.Time{})
	return buffer.Bytes(), nil
}

func errTooLarge(limit int) error {
	return core.Refuse(core.InvalidRequest, "the body is over the limit of %d bytes", limit).Because(core.TooLarge)
}

func readForm(w http.ResponseWriter, r *http.Request, limit int) (url.Values, error) {
	if !hasForm(r) {
		return nil, errNoForm()
	}
	body, err := readBody(w, r, limit)
	if err != nil {
		return nil, err
	}
	return parseForm(string(body))
}

func errNoForm() error {
	return core.Refuse(core.InvalidRequest, "the Content-Type must be %s", formType)
}

// readClientForm is readForm into m, with room for a SAML assertion. Only a few such bodies are read at a time.
func (e *endpoints) readClientForm(m *message) (url.Values, error) {
	r := m.request
	if !hasForm(r) {
		return nil, errNoForm()
	}
	limit := e.MaxBodyBytes
	if r.ContentLength > int64(limit) || r.ContentLength < 0 {
		select {
		case e.largeBodies <- struct{}{}:
			defer func() { <-e.largeBodies }()
			limit += base64.StdEncoding.EncodedLen(e.MaxSAMLBytes)
		default:
			// A body of unknown length may still fit the usual limit.
			if r.ContentLength > 0 {
				return nil, core.Refuse(core.TemporarilyUnavailable, "the server is busy with other large requests")
			}
		}
	}
	if err := m.buffer(limit); err != nil {
		return nil, err
	}
	form, err := parseForm(string(m.body))
	if err != nil {
		return nil, err
	}
	if len(m.body)-samlBytes(form) > e.MaxBodyBytes {
		return nil, errTooLarge(e.MaxBodyBytes)
	}
	return form, nil
}

// samlBytes returns the size of the parameters that hold SAML, according to the parameters that give their types.
func samlBytes(form url.Values) (total int) {
	for _, parameter := range []struct{ name, typedBy string }{
		{"assertion", "grant_type"},
		{"client_assertion", "client_assertion_type"},
		{"subject_token", "subject_token_type"},
		{"actor_token", "actor_token_type"},
	} {
		if strings.Contains(form.Get(parameter.typedBy), ":saml2") {
			total += len(form.Get(parameter.name))
		}
	}
	return total
}

func parseForm(encoded string) (url.Values, error) {
	form, err := url.ParseQuery(encoded)
	if err != nil {
		return nil, core.Refuse(core.InvalidRequest, "the parameters are not a well-formed form")
	}
	return form, normalizeForm(form)
}

// normalizeForm applies RFC 6749 §3.2: an empty parameter is an absent one, and none
// may be repeated, except those that RFC 8707 and RFC 8693 exempt.
func normalizeForm(form url.Values) error {
	for name, values := range form {
		if slices.Contains(values, "") {
			values = slices.DeleteFunc(values, func(value string) bool { return value == "" })
			form[name] = values
		}
		if len(values) > 1 && name != "resource" && name != "audience" {
			return core.Refuse(core.InvalidRequest, "the parameter %.40q is repeated", name)
		}
	}
	return nil
}
