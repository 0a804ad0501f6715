package admin

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"time"

	"github.com/edgeauth/edgeauth/core"
)

// A table leads from a path on the node's socket to what serves it.
type table []route

type route struct {
	path  string
	serve func(*service, http.ResponseWriter, *http.Request)
}

func (t table) handler(s *service) http.Handler {
	routes := http.NewServeMux()
	for _, r := range t {
		routes.HandleFunc("POST "+r.path, func(w http.ResponseWriter, request *http.Request) { r.serve(s, w, request) })
	}
	return routes
}

// An operation is written once, as a method of the service. It runs in this process, or in the node
// that has the directory. In that case its argument and its result cross the socket as JSON.
type operation[In, Out any] struct {
	path string
	run  func(*service, context.Context, In) (Out, error)
	// target names, for the audit log, what the operation changes. It is nil for an unaudited one.
	target func(In) string
}

func audited[In, Out any](
	path string, run func(*service, context.Context, In) (Out, error), target func(In) string,
) operation[In, Out] {
	op := operation[In, Out]{path: path, run: run, target: target}
	operations = append(operations, route{path, op.serve})
	return op
}

func unaudited[In, Out any](path string, run func(*service, context.Context, In) (Out, error)) operation[In, Out] {
	return audited(path, run, nil)
}

// call runs the operation wherever the directory is open.
func (op operation[In, Out]) call(ctx context.Context, a *Admin, in In) (Out, error) {
	if a.local != nil {
		return op.perform(ctx, a.local, in)
	}
	var out Out
	request, err := json.Marshal(in)
	if err != nil {
		return out, err
	}
	err = a.post(ctx, op.path, request, func(body io.Reader) error { return json.NewDecoder(body).Decode(&out) })
	return out, err
}

// do is call for an operation whose result is of no interest.
func (op operation[In, Out]) do(ctx context.Context, a *Admin, in In) error {
	_, err := op.call(ctx, a, in)
	return err
}

func (op operation[In, Out]) perform(ctx context.Context, s *service, in In) (Out, error) {
	out, err := op.run(s, ctx, in)
	if op.target == nil {
		return out, err
	}
	event := core.Event{Kind: core.Administered, Action: op.path[1:], Failed: err != nil}
	if !event.Failed { // what was refused may be a secret in the wrong place
		event.Target = op.target(in)
	}
	s.Observe(event)
	return out, err
}

func (op operation[In, Out]) serve(s *service, w http.ResponseWriter, r *http.Request) {
	// An older node must not silently drop the option of a newer command.
	decoder := json.NewDecoder(r.Body)
	decoder.DisallowUnknownFields()
	var in In
	if err := decoder.Decode(&in); err != nil {
		const hint = "the running node does not understand this command; restart it after an upgrade"
		writeError(w, fmt.Errorf("%s: %w", hint, err))
		return
	}
	out, err := op.perform(r.Context(), s, in)
	if err != nil {
		writeError(w, err)
		return
	}
	_ = json.NewEncoder(w).Encode(out) // the command may be gone
}

// A stream is an operation whose result is a file.
type stream struct {
	path string
	run  func(*service, io.Writer) error
}

func download(path string, run func(*service, io.Writer) error) stream {
	op := stream{path: path, run: run}
	operations = append(operations, route{path, op.serve})
	return op
}

func (op stream) call(ctx context.Context, a *Admin, w io.Writer) error {
	if a.local != nil {
		return op.run(a.local, w)
	}
	return a.post(ctx, op.path, nil, func(body io.Reader) error {
		_, err := io.Copy(w, body)
		return err
	})
}

func (op stream) serve(s *service, w http.ResponseWriter, _ *http.Request) {
	out := &deadlineWriter{ResponseWriter: w}
	err := op.run(s, out)
	if err == nil {
		return
	}
	s.Logger.Error("a "+op.path[1:]+" failed", "error", err)
	if out.hasBegun {
		panic(http.ErrAbortHandler) // so that the reader cannot take it for complete
	}
	writeError(w, err)
}

// A deadlineWriter gives up on a reader that stalls. The store cannot grow while it is being copied,
// which would hold up every request that writes.
type deadlineWriter struct {
	http.ResponseWriter
	hasBegun bool
}

func (w *deadlineWriter) Write(data []byte) (int, error) {
	w.hasBegun = true
	_ = http.NewResponseController(w.ResponseWriter).SetWriteDeadline(time.Now().Add(10 * time.Second))
	return w.ResponseWriter.Write(data)
}
