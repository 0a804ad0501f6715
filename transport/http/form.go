package http

import (
	"errors"
	"io"
	"mime"
	"net/http"
	"net/url"
	"slices"
	"time"

	"github.com/edgeauth/edgeauth/core"
)

const (
	formType    = "application/x-www-form-urlencoded"
	bodyTimeout = 30 * time.Second
)

// mediaTypeOf returns "" if the request has none that parses.
func mediaTypeOf(r *http.Request) string {
	mediaType, _, err := mime.ParseMediaType(r.Header.Get("Content-Type"))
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
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, int64(limit)))
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		return nil, core.Refuse(core.InvalidRequest, "the body is over the limit of %d bytes", limit).Because(core.TooLarge)
	}
	if err != nil {
		return nil, core.Refuse(core.InvalidRequest, "the body broke off")
	}
	_ = controller.SetReadDeadline(time.Time{})
	return body, nil
}

// readForm applies RFC 6749 §3.2: an empty parameter is an absent one, and none
// may be repeated, but for those that RFC 8707 and RFC 8693 exempt.
func readForm(w http.ResponseWriter, r *http.Request, limit int) (url.Values, error) {
	if !hasForm(r) {
		return nil, core.Refuse(core.InvalidRequest, "the Content-Type must be %s", formType)
	}
	body, err := readBody(w, r, limit)
	if err != nil {
		return nil, err
	}
	form, err := url.ParseQuery(string(body))
	if err != nil {
		return nil, core.Refuse(core.InvalidRequest, "the body is not a well-formed form")
	}
	for name, values := range form {
		form[name] = slices.DeleteFunc(values, func(value string) bool { return value == "" })
		if len(form[name]) > 1 && name != "resource" && name != "audience" {
			return nil, core.Refuse(core.InvalidRequest, "the parameter %.40q is repeated", name)
		}
	}
	return form, nil
}
