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

// logRefusal reports a refusal to the observer and the log. It returns the status to send: the given one, unless
// the refusal calls for another.
func (g *Guard) logRefusal(r *http.Request, status int, refusal *core.Error) int {
	level := slog.LevelDebug
	switch {
	case refusal.Code == core.ServerError:
		status = http.StatusInternalServerError
		level = slog.LevelError
	case refusal.Reason == core.Throttled:
		status = http.StatusTooManyRequests
	case refusal.Code == core.TemporarilyUnavailable:
		status = http.StatusServiceUnavailable
	case refusal.Code == core.InvalidRequest && refusal.Reason == core.TooLarge:
		status = http.StatusRequestEntityTooLarge
	}
	g.config.Observe.Tell(core.Event{
		Kind:      core.Refused,
		Transport: "http",
		Remote:    g.location.senderOf(r).String(),
		ClientID:  refusal.ClientID,
		Refusal:   refusal,
	})
	g.config.Logger.Log(r.Context(), level, "HTTP request refused",
		"remote", r.RemoteAddr, "status", status, "error", refusal)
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
//
// The rate limit applies only after authentication has failed, so an attacker cannot lock out a client that has the
// right secret. That is safe because a secret is too long for brute force.
func (g *Guard) refuseClient(w http.ResponseWriter, r *http.Request, refusal *core.Error) {
	if refusal.Code != core.InvalidClient {
		g.refuse(w, r, http.StatusBadRequest, refusal)
		return
	}
	wait := g.authFailures.Take(g.location.originOf(r), time.Now())
	if wait > 0 {
		g.refuseRateLimited(w, r)
		return
	}
	w.Header().Set("WWW-Authenticate", `Basic realm="edgeauth"`)
	g.refuse(w, r, http.StatusUnauthorized, refusal)
}

// refuseRateLimited waits for a second before it answers, to slow the sender down.
func (g *Guard) refuseRateLimited(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Retry-After", "1")
	select {
	case <-time.After(time.Second):
	case <-r.Context().Done():
	}
	refusal := core.Refuse(core.TemporarilyUnavailable, "this sender has failed to authenticate too often")
	g.refuse(w, r, http.StatusTooManyRequests, refusal.Because(core.Throttled))
}

// allows reports whether r has one of the methods. Otherwise it refuses the request.
func (g *Guard) allows(w http.ResponseWriter, r *http.Request, methods []string) bool {
	if slices.Contains(methods, r.Method) {
		return true
	}
	w.Header().Set("Allow", strings.Join(methods, ", "))
	refusal := core.Refuse(core.InvalidRequest, "this endpoint takes %s", methods[0])
	g.refuse(w, r, http.StatusMethodNotAllowed, refusal)
	return false
}
