package http

import (
	"encoding/json"
	"fmt"
	"log/slog"
	"net/http"
	"strings"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/tokens/jwt"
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

// refuse answers with status, unless the fault is the server's.
func (g *Guard) refuse(w http.ResponseWriter, r *http.Request, status int, refusal *core.Error) {
	level := slog.LevelDebug
	switch refusal.Code {
	case core.ServerError:
		status, level = http.StatusInternalServerError, slog.LevelError
	case core.TemporarilyUnavailable:
		status = http.StatusServiceUnavailable
	}
	g.logger.Log(r.Context(), level, "HTTP request refused", "remote", r.RemoteAddr, "status", status, "error", refusal)
	body := errorBody{refusal.Code, refusal.Hint}
	if refusal.Reason == core.NoToken {
		body.Error = "" // RFC 6750 §3.1
	}
	writeJSON(w, status, body)
}

// challenge refuses a request for a resource (RFC 9449 §7.1, RFC 6750 §3.1).
func (g *Guard) challenge(w http.ResponseWriter, r *http.Request, refusal *core.Error, scope core.Scope) {
	parameters := fmt.Sprintf("algs=%q", strings.Join(jwt.DPoPAlgorithms(), " "))
	if refusal.Reason != core.NoToken {
		parameters = fmt.Sprintf("error=%q, error_description=%q, %s", refusal.Code, refusal.Hint, parameters)
	}
	status := http.StatusUnauthorized
	switch refusal.Code {
	case core.InvalidRequest:
		status = http.StatusBadRequest
	case core.InsufficientScope:
		status = http.StatusForbidden
		parameters += fmt.Sprintf(", scope=%q", scope.String())
	}
	w.Header().Set("WWW-Authenticate", "DPoP "+parameters)
	g.refuse(w, r, status, refusal)
}

// refuseClient refuses a request to the authorization server (RFC 6749 §5.2).
func (g *Guard) refuseClient(w http.ResponseWriter, r *http.Request, refusal *core.Error) {
	status := http.StatusBadRequest
	switch {
	case refusal.Code == core.InvalidClient:
		status = http.StatusUnauthorized
		w.Header().Set("WWW-Authenticate", `Basic realm="edgeauth"`)
	case refusal.Reason == core.TooLarge:
		status = http.StatusRequestEntityTooLarge
	}
	g.refuse(w, r, status, refusal)
}

// WhoAmI returns a handler that admits any proven token and describes it.
func (g *Guard) WhoAmI() http.Handler {
	return g.Require()(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		access, _ := core.AccessFrom(r.Context())
		writeJSON(w, http.StatusOK, struct {
			ClientID string         `json:"client_id"`
			Scope    string         `json:"scope"`
			Format   core.Format    `json:"format"`
			Proof    core.ProofKind `json:"proof"`
		}{access.ClientID, access.Scope.String(), access.Format, access.Proof})
	}))
}
