package gateway

import (
	"errors"
	"io"
	"net/http"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// discardTime is how long the rest of an unwanted body is read, so that closing does not reset the
	// connection before the client has the answer.
	discardTime = time.Second
	// flushTime is how long the client has to take the last buffered bytes of an answer.
	flushTime = time.Minute
)

// An upload is the body of a request on its way to an HTTP upstream. It may take as long as its token lasts,
// and the answer may begin before it ends.
//
// For such a request net/http leaves an unfinished body to the handler. If the handler just returns, the
// server waits for the rest without a deadline, and then panics when it reuses the connection
// (golang/go#68560). So an answer that comes before the end of the body closes the connection.
type upload struct {
	writer http.ResponseWriter
	body   io.Reader
	// complete is set once all of the body has been read.
	complete atomic.Bool

	// mu is held during a read, which the transport makes from a goroutine of its own.
	mu       sync.Mutex
	finished bool
	// unread is negative if the length is unknown.
	unread int64
}

// startUpload lets the answer begin before the request's body ends. The handler must call finish before it returns.
func startUpload(w http.ResponseWriter, request *http.Request) *upload {
	_ = http.NewResponseController(w).EnableFullDuplex() // an embedder's writer may not support it
	u := &upload{writer: w, body: request.Body, unread: request.ContentLength}
	u.complete.Store(request.ContentLength == 0)
	return u
}

// Read implements io.Reader.
func (u *upload) Read(buffer []byte) (int, error) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.finished {
		return 0, http.ErrBodyReadAfterClose
	}
	n, err := u.body.Read(buffer)
	u.unread -= int64(n)
	if u.unread == 0 || errors.Is(err, io.EOF) {
		u.complete.Store(true)
	}
	return n, err
}

// beforeAnswer must be called before the answer's header is written.
func (u *upload) beforeAnswer() {
	if !u.complete.Load() {
		u.writer.Header().Set("Connection", "close")
	}
}

// finish ends a read that is still waiting, and bounds what the server does after the handler,
// when nothing watches the token any more.
func (u *upload) finish() {
	controller := http.NewResponseController(u.writer)
	_ = controller.SetWriteDeadline(time.Now().Add(flushTime))
	if u.complete.Load() {
		return
	}
	// The read must be over first. net/http would end it too, and would clear the deadline in doing so.
	if controller.SetReadDeadline(time.Now()) != nil {
		return
	}
	u.mu.Lock()
	defer u.mu.Unlock()
	u.finished = true
	_ = controller.SetReadDeadline(time.Now().Add(discardTime))
}
