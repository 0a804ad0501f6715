package http

import (
	"encoding/json"
	"log/slog"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/edgeauth/edgeauth/core"
)

// writeJSON forbids caching (RFC 6749 §5.1).
func writeJSON[Body any](w http.ResponseWriter, status int, body Body) {
	header := w.Header()
	header.Set("Content-Type", "application/json")
	header.Set("Cache-Control", "no-store")
	header.Set("X-Content-Type-Options", "nosniff")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // the client may be gone
}

type errorBody struct {
	Error       core.Code `json:"error,omitempty"`
	Description string    `json:"error_description"`
}

// logRefusal returns status, unless the refusal calls for one of its own.
func (g *Guard) logRefusal(r *http.Request, status int, refusal *core.Error) int {
	level := slog.LevelDebug
	switch {
	case refusal.Code == core.ServerError:
		status, level = http.StatusInternalServerError, slog.LevelError
	case refusal.Reason == core.Throttled:
		status = http.StatusTooManyRequests
	case refusal.Code == core.TemporarilyUnavailable:
		status = http.StatusServiceUnavailable
	case refusal.Code == core.InvalidRequest && refusal.Reason == core.TooLarge:
		status = http.StatusRequestEntityTooLarge
	}
	g.config.Observe.Tell(core.Event{Kind: core.Refused, Transport: "http", Remote: g.location.senderOf(r).String(), ClientID: refusal.ClientID, Refusal: refusal})
	g.config.Logger.Log(r.Context(), level, "HTTP request refused", "remote", r.RemoteAddr, "status", status, "error", refusal)
	return status
}

func (g *Guard) refuse(w http.ResponseWriter, r *http.Request, status int, refusal *core.Error) {
	status = g.logRefusal(r, status, refusal)
	if refusal.Code == core.UseDPoPNonce {
		w.Header().Set("DPoP-Nonce", g.config.Verifier.Nonce())
	}
	if mediaTypeOf(r) == aceType {
		writeACERefusal(w, status, refusal)
		return
	}
	body := errorBody{refusal.Code, refusal.Hint}
	if refusal.Reason == core.NoToken {
		body.Error = "" // RFC 6750 §3.1
	}
	writeJSON(w, status, body)
}

// refuseClient refuses a request to the authorization server (RFC 6749 §5.2).
func (g *Guard) refuseClient(w http.ResponseWriter, r *http.Request, refusal *core.Error) {
	status := http.StatusBadRequest
	// The right secret always passes, so nobody can lock its owner out. It is too long to be guessed at any rate.
	if refusal.Code == core.InvalidClient && g.guesses.Take(g.location.originOf(r), time.Now()) > 0 {
		w.Header().Set("Retry-After", "1")
		select {
		case <-time.After(time.Second):
		case <-r.Context().Done():
		}
		refusal = core.Refuse(core.TemporarilyUnavailable, "this sender has failed to authenticate too often").Because(core.Throttled)
	} else if refusal.Code == core.InvalidClient {
		status = http.StatusUnauthorized
		w.Header().Set("WWW-Authenticate", `Basic realm="edgeauth"`)
	}
	g.refuse(w, r, status, refusal)
}

// allows refuses a request with another method.
func (g *Guard) allows(w http.ResponseWriter, r *http.Request, methods []string) bool {
	if slices.Contains(methods, r.Method) {
		return true
	}
	w.Header().Set("Allow", strings.Join(methods, ", "))
	g.refuse(w, r, http.StatusMethodNotAllowed, core.Refuse(core.InvalidRequest, "this endpoint takes %s", methods[0]))
	return false
}
