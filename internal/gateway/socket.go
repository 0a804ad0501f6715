package gateway

import (
	"context"
	"fmt"
	"net"
	"net/url"
	"strings"
)

// maxSocketPathBytes is what fits the address of a Unix socket on Linux.
const maxSocketPathBytes = 107

// Socket returns the path of the upstream, if that is a Unix socket: unix:/run/app.sock or unix:///run/app.sock.
func (r *Route) Socket() (path string, isSocket bool) {
	path, isSocket = strings.CutPrefix(r.Upstream, "unix:")
	return strings.TrimPrefix(path, "//"), isSocket
}

func checkSocket(path string) error {
	// A colon is refused because nginx writes a base path after one.
	isPlain := strings.HasPrefix(path, "/") && !strings.HasSuffix(path, "/") && !strings.ContainsAny(path, ":?#")
	if !isPlain || len(path) > maxSocketPathBytes {
		const format = "unix: must be followed by nothing but the absolute path of a socket, of at most %d bytes"
		return fmt.Errorf(format, maxSocketPathBytes)
	}
	return nil
}

// upstreamURL returns the URL that requests to the upstream start with. The upstream has been checked.
func (r *Route) upstreamURL() *url.URL {
	if _, isSocket := r.Socket(); isSocket {
		return &url.URL{Scheme: "http", Host: "localhost"}
	}
	parsed, _ := url.Parse(r.Upstream)
	return parsed
}

// dial connects to an HTTP upstream.
func (r *route) dial(ctx context.Context, network, address string) (net.Conn, error) {
	dialer := net.Dialer{Timeout: r.timeout()}
	if socket, isSocket := r.Socket(); isSocket {
		return dialer.DialContext(ctx, "unix", socket)
	}
	return dialer.DialContext(ctx, network, address)
}
