package http

import (
	"bytes"
	"io"
	"net/http"
	"net/url"
	"strings"

	"github.com/edgeauth/edgeauth/internal/reqhash"
)

// carrierParameter holds a signed request outside the Authorization header (§4.2 and §4.3 of its draft).
const carrierParameter = "pop_access_token"

// A message is the core.Message of one request.
type message struct {
	writer  http.ResponseWriter
	request *http.Request
	// maxBody bounds what is buffered for a signed request.
	maxBody   int
	viaProxy  bool
	body      []byte
	buffered  bool
	inTheForm bool
}

// takeCarrier splits a query or a form into the signed requests in it and the rest.
func takeCarrier(encoded string) (proofs []string, rest string) {
	if !strings.Contains(encoded, carrierParameter) {
		return nil, encoded
	}
	var others []string
	for _, parameter := range reqhash.Split(encoded) {
		if value, isCarrier := strings.CutPrefix(parameter.Raw, carrierParameter+"="); isCarrier {
			proof, _ := url.QueryUnescape(value) // a bad escape leaves it empty, and so malformed
			proofs = append(proofs, proof)
		} else {
			others = append(others, parameter.Raw)
		}
	}
	return proofs, strings.Join(others, "&")
}

// carriedProofs looks into a form only if asked to, and only into a small one, since its sender is still a stranger.
func (m *message) carriedProofs(searchForm bool) ([]string, error) {
	const maxStrangersForm = 64 << 10
	proofs, _ := takeCarrier(m.request.URL.RawQuery)
	if !searchForm || !hasForm(m.request) || m.request.ContentLength > maxStrangersForm {
		return proofs, nil
	}
	if err := m.buffer(min(m.maxBody, maxStrangersForm)); err != nil {
		return nil, err
	}
	inForm, _ := takeCarrier(string(m.body))
	m.inTheForm = len(inForm) > 0
	return append(proofs, inForm...), nil
}

func (m *message) buffer(limit int) (err error) {
	if !m.buffered && m.request.Body != nil && m.request.Body != http.NoBody {
		m.body, err = readBody(m.writer, m.request, limit)
		m.buffered = err == nil
	}
	return err
}

// restoreBody gives the handler's request what was read for the proof.
func (m *message) restoreBody(r *http.Request) {
	if m.buffered {
		r.Body = io.NopCloser(bytes.NewReader(m.body))
	}
}

func (m *message) Query() string {
	_, rest := takeCarrier(m.request.URL.RawQuery)
	return rest
}

func (m *message) Header(name string) []string {
	if strings.EqualFold(name, "Host") { // net/http keeps it apart
		return []string{m.request.Host}
	}
	return m.request.Header.Values(name)
}

func (m *message) Body() ([]byte, error) {
	if err := m.buffer(m.maxBody); err != nil || !m.inTheForm {
		return m.body, err
	}
	_, rest := takeCarrier(string(m.body))
	return []byte(rest), nil
}

// Channel is nil behind a proxy, whose connection is not the client's.
func (m *message) Channel() []byte {
	if m.request.TLS == nil || m.viaProxy {
		return nil
	}
	return reqhash.Channel(m.request.TLS)
}
