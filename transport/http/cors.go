package http

import (
	"net/http"
	"strings"
)

// allowOrigins lets apps in a browser call an endpoint that takes no cookie
// (RFC 9700 §2.6). It reports whether it has answered a preflight.
func allowOrigins(w http.ResponseWriter, r *http.Request, methods []string) bool {
	header := w.Header()
	header.Set("Access-Control-Allow-Origin", "*")
	header.Set("Access-Control-Expose-Headers", "DPoP-Nonce, WWW-Authenticate")
	if r.Method != http.MethodOptions || r.Header.Get("Access-Control-Request-Method") == "" {
		return false
	}
	header.Set("Access-Control-Allow-Methods", strings.Join(methods, ", "))
	// The wildcard is for clients that add headers of their own. It does not cover Authorization.
	header.Set("Access-Control-Allow-Headers", "Authorization, Content-Type, "+strings.Join(proofHeaders, ", ")+", *")
	w.WriteHeader(http.StatusNoContent)
	return true
}
