package connlimit

import (
	"net/http"
	"strings"
)

// IsWebSocketHandshake follows RFC 6455 §4.1. Such a request keeps its connection until the WebSocket is closed.
func IsWebSocketHandshake(r *http.Request) bool {
	return r.Method == http.MethodGet && r.ContentLength == 0 && NamesWebSocket(r.Header)
}

// NamesWebSocket reports whether WebSocket is the one protocol in Upgrade.
func NamesWebSocket(header http.Header) bool {
	protocols := header.Values("Upgrade")
	return len(protocols) == 1 && strings.ToLower(protocols[0]) == "websocket"
}
