package gateway

import (
	"errors"
	"net/http"

	"github.com/edgeauth/edgeauth/core"
)

// serveForwardAuth decides on a request that a listed proxy describes. nginx
// takes any status but 2xx, 401 and 403 for a failure, so other refusals become 403.
func (g *Gateway) serveForwardAuth(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Cache-Control", "no-store")
	original, err := g.config.Guard.Original(r)
	if err != nil {
		http.Error(w, core.AsError(err).Hint, http.StatusForbidden)
		return
	}
	if err := checkPassedHeaders(original.Header); err != nil {
		http.Error(w, err.Error(), http.StatusForbidden)
		return
	}
	found, missed := g.routes.Load().find(original.Method, escapedPathOf(original.URL))
	if missed != nil {
		http.Error(w, missed.hint, http.StatusForbidden)
		return
	}
	g.config.Guard.Enforce(found.Policy)(http.HandlerFunc(func(w http.ResponseWriter, admitted *http.Request) {
		access, _ := core.AccessFrom(admitted.Context())
		setIdentity(w.Header(), access)
	})).ServeHTTP(verdictWriter{w}, original)
}

// checkPassedHeaders refuses what a route would remove. Here the proxy forwards the request, and may pass it on.
func checkPassedHeaders(header http.Header) error {
	if hasIdentity(header) {
		return errors.New("the request must not bring an Edgeauth- header of its own")
	}
	if len(header.Values("Upgrade")) > 0 && !namesWebSocket(header) {
		return errors.New("the request may upgrade only to WebSocket")
	}
	return nil
}

type verdictWriter struct{ http.ResponseWriter }

func (w verdictWriter) WriteHeader(status int) {
	if status != http.StatusUnauthorized && status/100 == 4 {
		status = http.StatusForbidden
	}
	w.ResponseWriter.WriteHeader(status)
}
