package gateway

import (
	"fmt"
	"net/http"

	"github.com/edgeauth/edgeauth/internal/connlimit"
)

// After an upgrade the gateway only copies bytes. A WebSocket carries messages for the one path that was
// admitted. Another protocol, such as h2c, would carry requests with any method, path and identity header.

// dropOtherUpgrade turns an outgoing request for another protocol into a plain one. It is not refused,
// because some HTTP clients offer h2c with every request.
func dropOtherUpgrade(request *http.Request) {
	if !connlimit.IsWebSocketHandshake(request) {
		request.Header.Del("Upgrade")
		request.Header.Del("Connection")
	}
}

// checkSwitch refuses an upstream's 101, unless it accepts a WebSocket handshake.
func checkSwitch(response *http.Response) error {
	if response.StatusCode != http.StatusSwitchingProtocols {
		return nil
	}
	if !connlimit.IsWebSocketHandshake(response.Request) || !connlimit.NamesWebSocket(response.Header) {
		return fmt.Errorf("it switched to %.40q, and only a WebSocket that the client asked for may pass",
			response.Header.Get("Upgrade"))
	}
	return nil
}
