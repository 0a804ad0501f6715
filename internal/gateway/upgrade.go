package gateway

import (
	"fmt"
	"net/http"
	"strings"
)

// After an upgrade the gateway only copies bytes. A WebSocket carries messages for the one path that was
// admitted. Another protocol, such as h2c, would carry requests with any method, path and identity header.

// namesWebSocket reports whether WebSocket is the one protocol in Upgrade.
func namesWebSocket(header http.Header) bool {
	protocols := header.Values("Upgrade")
	return len(protocols) == 1 && strings.ToLower(protocols[0]) == "websocket"
}

// isWebSocketHandshake follows RFC 6455 §4.1.
func isWebSocketHandshake(request *http.Request) bool {
	return request.Method == http.MethodGet && request.ContentLength == 0 && namesWebSocket(request.Header)
}

// dropOtherUpgrade turns an outgoing request for another protocol into a plain one. It is not refused,
// because some HTTP clients offer h2c with every request.
func dropOtherUpgrade(request *http.Request) {
	if !isWebSocketHandshake(request) {
		request.Header.Del("Upgrade")
		request.Header.Del("Connection")
	}
}

// checkSwitch refuses an upstream's 101, unless it accepts a WebSocket handshake.
func checkSwitch(response *http.Response) error {
	if response.StatusCode != http.StatusSwitchingProtocols {
		return nil
	}
	if !isWebSocketHandshake(response.Request) || !namesWebSocket(response.Header) {
		return fmt.Errorf("it switched to %.40q, and only a WebSocket that the client asked for may pass",
			response.Header.Get("Upgrade"))
	}
	return nil
}
