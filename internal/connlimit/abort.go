package connlimit

import (
	"context"
	"errors"
	"net/http"
	"time"
)

// grace is how long a handler has to return by itself after its context has ended.
const grace = time.Second

// ServeUntil calls serve, which answers through w. If serve still runs a second after ctx has ended, ServeUntil
// makes its reads and writes fail, and has the server close the connection.
//
// Cancelling a context does not end a blocked read of the body, nor a write to a client that has stopped
// reading. Such a client would otherwise keep its connection for ever.
func ServeUntil(ctx context.Context, w http.ResponseWriter, serve func()) {
	wasInterrupted := serveOrInterrupt(ctx, w, serve)
	if wasInterrupted {
		panic(http.ErrAbortHandler) // net/http's way to drop a connection; it is not logged
	}
}

// serveOrInterrupt does not touch w after it has returned, even if serve panics.
func serveOrInterrupt(ctx context.Context, w http.ResponseWriter, serve func()) (wasInterrupted bool) {
	returned := make(chan struct{})
	outcome := make(chan bool)
	stop := context.AfterFunc(ctx, func() {
		select {
		case <-returned:
			outcome <- false
		case <-time.After(grace):
			outcome <- interrupt(w) == nil
		}
	})
	defer func() {
		close(returned)
		hasStarted := !stop()
		if hasStarted {
			wasInterrupted = <-outcome
		}
	}()
	serve()
	return false
}

// interrupt also reaches a connection that has been hijacked, such as a WebSocket's.
func interrupt(w http.ResponseWriter) error {
	controller := http.NewResponseController(w)
	return errors.Join(controller.SetReadDeadline(time.Now()), controller.SetWriteDeadline(time.Now()))
}
