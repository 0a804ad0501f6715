package connlimit

import (
	"errors"
	"net/http"
	"sync"
	"time"
)

// grace is how long a handler has to return by itself after it has been told to end.
const grace = time.Second

// An Abort ends a handler that does not return by itself. It is safe for concurrent use.
//
// Cancelling a context does not end a blocked read of the body, nor a write to a client that has stopped
// reading. Such a client would otherwise keep its connection for ever.
type Abort struct {
	writer http.ResponseWriter

	mu                          sync.Mutex
	hasReturned, wasInterrupted bool
}

// NewAbort returns the Abort of a handler that answers through w.
func NewAbort(w http.ResponseWriter) *Abort { return &Abort{writer: w} }

// Serve calls serve. If that has been interrupted, it has the server close the connection.
// The writer is not touched after Serve has returned, even if serve panics.
func (a *Abort) Serve(serve func()) {
	defer a.finish()
	serve()
	wasInterrupted := a.finish()
	if wasInterrupted {
		panic(http.ErrAbortHandler) // net/http's way to drop a connection; it is not logged
	}
}

func (a *Abort) finish() (wasInterrupted bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.hasReturned = true
	return a.wasInterrupted
}

// HasReturned reports whether the call to Serve is over.
func (a *Abort) HasReturned() bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.hasReturned
}

// AfterGrace makes the handler's reads and writes fail, if it still runs in a second.
func (a *Abort) AfterGrace() { time.AfterFunc(grace, a.interrupt) }

// interrupt also reaches a connection that has been hijacked, such as a WebSocket's.
func (a *Abort) interrupt() {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.hasReturned {
		return
	}
	controller := http.NewResponseController(a.writer)
	err := errors.Join(controller.SetReadDeadline(time.Now()), controller.SetWriteDeadline(time.Now()))
	a.wasInterrupted = a.wasInterrupted || err == nil
}
