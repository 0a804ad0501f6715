package http

import (
	"bytes"
	"io"
	"net/http"
	"net/url"
	"strings"

	"github.com/edgeauth/edgeauth/internal/wire/reqhash"
)

// A message is the core.Message of one request.
type message struct {
	writer  http.ResponseWriter
	request *http.Request
	// maxBody bounds what is buffered for a signed request.
	maxBody int
	// fromProxy is set if the request came from the address of a trusted proxy.
	fromProxy bool

	// body is valid once buffered is set.
	body     []byte
	buffered bool
	// proofInForm is set if the body is a form that holds a signed request.
	proofInForm bool
	// registered has all parameters, if those of Registered JWT are among them.
	registered url.Values
	// token is the access token, once it has been read.
	token []byte
}

// signedRequestParameters returns the signed requests in the query and, with searchForm, in the form.
// It reads only a small form, because the sender has not been authenticated yet.
func (m *message) signedRequestParameters(searchForm bool) ([]string, error) {
	const maxUnauthenticatedForm = 64 << 10
	inQuery, _ := reqhash.TakeCarrier(m.request.URL.RawQuery)
	if !searchForm || !hasForm(m.request) || m.request.ContentLength > maxUnauthenticatedForm {
		return inQuery, nil
	}
	if err := m.buffer(min(m.maxBody, maxUnauthenticatedForm)); err != nil {
		return nil, err
	}
	inForm, _ := reqhash.TakeCarrier(string(m.body))
	m.proofInForm = len(inForm) > 0
	return append(inQuery, inForm...), nil
}

// buffer reads the body into memory, once.
func (m *message) buffer(limit int) error {
	if m.buffered || m.request.Body == nil || m.request.Body == http.NoBody {
		return nil
	}
	body, err := readBody(m.writer, m.request, limit)
	if err != nil {
		return err
	}
	m.body = body
	m.buffered = true
	return nil
}

// restoreBody gives the handler's request what was read for the proof.
func (m *message) restoreBody(r *http.Request) {
	if m.buffered {
		r.Body = io.NopCloser(bytes.NewReader(m.body))
	}
}

func (m *message) Query() string {
	_, rest := reqhash.TakeCarrier(m.request.URL.RawQuery)
	if m.registered != nil {
		return withoutRegistered(rest)
	}
	return rest
}

func (m *message) Header(name string) []string {
	if strings.EqualFold(name, "Host") { // net/http removes it from Header
		return []string{m.request.Host}
	}
	return m.request.Header.Values(name)
}

func (m *message) Body() ([]byte, error) {
	if err := m.buffer(m.maxBody); err != nil {
		return nil, err
	}
	if !m.proofInForm {
		return m.body, nil
	}
	_, rest := reqhash.TakeCarrier(string(m.body))
	return []byte(rest), nil
}

// Channel is nil for every request from a proxy's address, because that connection may not be the client's.
func (m *message) Channel() []byte {
	if m.request.TLS == nil || m.fromProxy {
		return nil
	}
	return reqhash.Channel(m.request.TLS)
}
