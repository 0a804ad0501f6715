// Package dtlspsk holds the DTLS settings that client and server share, and dials CoAP over them.
package dtlspsk

import (
	"context"
	"fmt"
	"io"
	"net"
	"strings"

	"github.com/pion/dtls/v3"
	"github.com/pion/logging"
	coapdtls "github.com/plgd-dev/go-coap/v3/dtls"
	"github.com/plgd-dev/go-coap/v3/options"
	udp "github.com/plgd-dev/go-coap/v3/udp/client"
)

// CipherSuites starts with the one that RFC 9202 §3.3.2 makes mandatory.
func CipherSuites() dtls.Option {
	return dtls.WithCipherSuites(dtls.TLS_PSK_WITH_AES_128_CCM_8, dtls.TLS_PSK_WITH_AES_128_CCM, dtls.TLS_PSK_WITH_AES_128_GCM_SHA256)
}

// Quiet keeps pion from printing.
func Quiet() dtls.Option {
	return dtls.WithLoggerFactory(&logging.DefaultLoggerFactory{Writer: io.Discard, DefaultLogLevel: logging.LogLevelDisabled})
}

// Dial shakes hands within ctx. go-coap's own Dial hangs on a wrong key.
func Dial(ctx context.Context, address string, identity, psk []byte) (*udp.Conn, error) {
	// A connected socket learns at once that nobody listens.
	socket, err := new(net.Dialer).DialContext(ctx, "udp", address)
	if err != nil {
		return nil, err
	}
	return Client(ctx, socket, identity, psk)
}

// Client is Dial on a socket that the caller has connected. It takes the socket over.
func Client(ctx context.Context, socket net.Conn, identity, psk []byte) (*udp.Conn, error) {
	conn, err := dtls.ClientWithOptions(packetConn{socket}, socket.RemoteAddr(), CipherSuites(), Quiet(),
		dtls.WithPSKIdentityHint(identity), dtls.WithPSK(func([]byte) ([]byte, error) { return psk, nil }))
	if err != nil {
		_ = socket.Close()
		return nil, err
	}
	if err := conn.HandshakeContext(ctx); err != nil {
		_ = conn.Close()
		if ctx.Err() != nil {
			return nil, fmt.Errorf("DTLS with %s: no answer, which is also what a wrong key gets: %w", socket.RemoteAddr(), ctx.Err())
		}
		if strings.Contains(err.Error(), "IllegalParameter") { // pion does not export its alerts' error type
			return nil, fmt.Errorf("DTLS with %s: it knows no such client, or the token has expired or is for another audience: %w", socket.RemoteAddr(), err)
		}
		return nil, fmt.Errorf("DTLS with %s: %w", socket.RemoteAddr(), err)
	}
	return coapdtls.Client(conn, options.WithCloseSocket(), options.WithErrors(func(error) {})), nil
}

type packetConn struct{ net.Conn }

func (c packetConn) ReadFrom(buffer []byte) (int, net.Addr, error) {
	n, err := c.Read(buffer)
	return n, c.RemoteAddr(), err
}

func (c packetConn) WriteTo(datagram []byte, _ net.Addr) (int, error) { return c.Write(datagram) }
