package admin

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/statedir"
)

// remoteAdmin returns an Admin that reaches the node on dir through its socket.
func remoteAdmin(dir *statedir.Dir) *Admin {
	return &Admin{remote: &http.Client{Transport: &http.Transport{
		DisableKeepAlives: true,
		DialContext:       func(ctx context.Context, _, _ string) (net.Conn, error) { return dir.Dial(ctx) },
	}}}
}

// post sends a request to the running node, and has read take the body of a successful answer.
func (a *Admin) post(ctx context.Context, path string, body []byte, read func(io.Reader) error) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, "http://node"+path, bytes.NewReader(body))
	if err != nil {
		return err
	}
	response, err := a.remote.Do(request)
	if err != nil {
		return fmt.Errorf("reaching the running node: %w", errors.Unwrap(err))
	}
	defer func() { _ = response.Body.Close() }()
	if response.StatusCode == http.StatusOK {
		return read(response.Body)
	}
	message, err := io.ReadAll(response.Body)
	if err != nil {
		return err
	}
	return remoteError{message: string(bytes.TrimSpace(message)), sentinel: sentinels[response.StatusCode]}
}

// sentinels are the errors that keep their identity across the socket, by their status.
var sentinels = map[int]error{http.StatusGone: core.ErrNotFound, http.StatusConflict: ErrExists}

type remoteError struct {
	message  string
	sentinel error
}

func (e remoteError) Error() string { return e.message }
func (e remoteError) Unwrap() error { return e.sentinel }

func writeError(w http.ResponseWriter, err error) {
	status := http.StatusBadRequest
	for code, sentinel := range sentinels {
		if errors.Is(err, sentinel) {
			status = code
		}
	}
	http.Error(w, err.Error(), status)
}
