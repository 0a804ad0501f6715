// Package coapconn dials CoAP over UDP, OSCORE and DTLS, and holds the DTLS
// settings and the OSCORE parameters that client and server share.
package coapconn

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"time"

	dtlsserver "github.com/plgd-dev/go-coap/v3/dtls/server"
	"github.com/plgd-dev/go-coap/v3/message/pool"
	coapnet "github.com/plgd-dev/go-coap/v3/net"
	"github.com/plgd-dev/go-coap/v3/net/responsewriter"
	udp "github.com/plgd-dev/go-coap/v3/udp/client"

	"github.com/edgeauth/edgeauth/internal/wire/oscore"
)

const (
	// MaxDatagram is the most that pion reads at once. Larger bodies go block-wise.
	MaxDatagram     = 8192
	usualAckTimeout = 2 * time.Second
)

// A Dialer opens a client's connections. The zero value has the timing of RFC 7252 §4.8.
type Dialer struct {
	// AckTimeout is how long the first transmission waits for its ACK.
	// A shorter one adds retransmissions, so that the total time stays the same.
	AckTimeout time.Duration
}

func (d Dialer) ackTimeout() time.Duration { return cmp.Or(d.AckTimeout, usualAckTimeout) }

// connect returns a connected UDP socket, which reports at once if nothing listens at the address.
func connect(ctx context.Context, address string) (net.Conn, error) {
	return new(net.Dialer).DialContext(ctx, "udp", address)
}

// UDP returns a connection that answers Echo challenges. If security is not nil, OSCORE protects its messages.
func (d Dialer) UDP(ctx context.Context, address string, security *oscore.Context) (*udp.Conn, error) {
	socket, err := connect(ctx, address)
	if err != nil {
		return nil, err
	}
	return d.start(newCalls(socket, security)), nil
}

// Received counts the datagrams that have come over a Dialer's connection. Over DTLS, only authentic ones count.
func Received(conn *udp.Conn) uint64 {
	if below, ok := conn.NetConn().(*calls); ok {
		return below.received.Load()
	}
	return 0
}

// explain replaces a request's error by why its connection has ended, as when nothing listens at the server's port.
// go-coap reports only that it was closed.
func explain(conn *udp.Conn, err error) error {
	below, ok := conn.NetConn().(*calls)
	if !ok || below.readError.Load() == nil {
		return err
	}
	return fmt.Errorf("the connection has ended: %w", *below.readError.Load())
}

// Attach builds go-coap's message layer on conn. It uses go-coap's DTLS session type, which works on any connection
// that preserves the boundaries of datagrams. The caller must call Run on the result.
func Attach(
	ctx context.Context, conn net.Conn, bufferBytes uint16, config *udp.Config, options ...udp.Option,
) *udp.Conn {
	const closeSocket = true
	session := dtlsserver.NewSession(ctx, coapnet.NewConn(conn), config.MaxMessageSize, bufferBytes, closeSocket)
	return udp.NewConnWithOpts(session, config, options...)
}

// start runs a client's CoAP layer on conn, until the result is closed.
func (d Dialer) start(conn net.Conn) *udp.Conn {
	config := udp.DefaultConfig
	config.Errors = func(error) {}
	config.Handler = func(*responsewriter.ResponseWriter[*udp.Conn], *pool.Message) {}
	// With go-coap's limits, a request would have to wait for the separate response to another.
	config.LimitClientParallelRequests = maxCalls / 2
	config.LimitClientEndpointParallelRequests = maxCalls / 2
	config.TransmissionAcknowledgeTimeout = d.ackTimeout()
	for wait := d.ackTimeout(); wait < usualAckTimeout; wait *= 2 {
		config.TransmissionMaxRetransmit++
	}
	coap := Attach(context.Background(), conn, MaxDatagram, &config)
	go func() { _ = coap.Run() }() // it always ends with the error of a closed connection
	go d.retransmit(coap)
	return coap
}

// retransmit drives go-coap's retransmissions and timeouts, until coap is closed.
func (d Dialer) retransmit(coap *udp.Conn) {
	ticker := time.NewTicker(d.ackTimeout() / 4)
	defer ticker.Stop()
	for {
		select {
		case <-coap.Done():
			return
		case now := <-ticker.C:
			coap.CheckExpirations(now)
		}
	}
}
