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
	maxBody   int
	viaProxy  bool
	body      []byte
	buffered  bool
	inTheForm bool
	token     []byte
	// registered has all parameters, if those of Registered JWT are among them.
	registered url.Values
}

// carriedProofs looks into a form only if asked to, and only into a small one, since its sender is still a stranger.
func (m *message) carriedProofs(searchForm bool) ([]string, error) {
	const maxStrangersForm = 64 << 10
	proofs, _ := reqhash.TakeCarrier(m.request.URL.RawQuery)
	if !searchForm || !hasForm(m.request) || m.request.ContentLength > maxStrangersForm {
		return proofs, nil
	}
	if err := m.buffer(min(m.maxBody, maxStrangersForm)); err != nil {
		return nil, err
	}
	inForm, _ := reqhash.TakeCarrier(string(m.body))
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
	_, rest := reqhash.TakeCarrier(m.request.URL.RawQuery)
	if m.registered != nil {
		return withoutRegistered(rest)
	}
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
	_, rest := reqhash.TakeCarrier(string(m.body))
	return []byte(rest), nil
}

// Channel is nil for every request from a proxy's address, because that connection may not be the client's.
func (m *message) Channel() []byte {
	if m.request.TLS == nil || m.viaProxy {
		return nil
	}
	return reqhash.Channel(m.request.TLS)
}
