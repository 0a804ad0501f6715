package proxy

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"sync"
)

// The client repeats a request after a nonce challenge or a refused token, and then needs its body again. A small body
// is kept in memory for that. Any other is streamed with "Expect: 100-continue" (RFC 9110 §10.1.1): the target refuses
// the request before it asks for the body, so the next try finds the body unread.

const maxBufferedBytes = 1 << 20

var errBodyTaken = errors.New("another try has begun to send the request's body")

func isStreamed(request *http.Request) bool {
	return request.ContentLength < 0 || request.ContentLength > maxBufferedBytes
}

// makeRepeatable gives a request a GetBody.
func makeRepeatable(request *http.Request) (err error) {
	if isStreamed(request) {
		request.Header.Set("Expect", "100-continue")
		request.GetBody = (&stream{source: request.Body}).open
		request.Body, err = request.GetBody()
		return err
	}
	body, err := io.ReadAll(request.Body)
	if err != nil {
		return fmt.Errorf("reading the request's body: %w", err)
	}
	request.Header.Del("Expect")
	request.GetBody = func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(body)), nil }
	request.Body, err = request.GetBody()
	return err
}

// A stream is a body that can be opened again until it is first read. Only the latest reader can read it, because
// the transport of an earlier try may still be running.
type stream struct {
	source io.Reader

	mu      sync.Mutex
	latest  *streamReader
	started bool
}

func (s *stream) open() (io.ReadCloser, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.started {
		return nil, errBodyTaken
	}
	s.latest = &streamReader{s}
	return io.NopCloser(s.latest), nil
}

// start reports whether reader may read the source. If so, no other reader ever will.
func (s *stream) start(reader *streamReader) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.latest != reader {
		return false
	}
	s.started = true
	return true
}

type streamReader struct{ stream *stream }

// Read implements io.Reader.
func (r *streamReader) Read(buffer []byte) (int, error) {
	if !r.stream.start(r) {
		return 0, errBodyTaken
	}
	return r.stream.source.Read(buffer)
}

// An uploadWriter writes the response to a request with a streamed body.
type uploadWriter struct{ http.ResponseWriter }

// WriteHeader drops the target's 100 Continue: net/http sends its own, if the caller has asked for one. It also marks
// the connection for closing. Otherwise net/http would hold an early response back, and consume the rest of the body.
func (w uploadWriter) WriteHeader(status int) {
	if status == http.StatusContinue {
		return
	}
	w.Header().Set("Connection", "close")
	w.ResponseWriter.WriteHeader(status)
}

// Unwrap lets http.ResponseController flush the response.
func (w uploadWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }
