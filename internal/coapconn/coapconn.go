// Package coapconn dials CoAP over UDP, OSCORE and DTLS, and holds the DTLS
// settings that client and server share.
package coapconn

import (
	"cmp"
	"context"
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

// A Dialer has by default the timing of RFC 7252 §4.8.
type Dialer struct {
	// AckTimeout is how long the first transmission waits. The whole span of retransmissions stays the same.
	AckTimeout time.Duration
}

func (d Dialer) ackTimeout() time.Duration { return cmp.Or(d.AckTimeout, usualAckTimeout) }

// A connected socket learns at once that nobody listens.
func connect(ctx context.Context, address string) (net.Conn, error) {
	return new(net.Dialer).DialContext(ctx, "udp", address)
}

// UDP returns a connection that answers Echo challenges, and that security protects unless it is nil.
func (d Dialer) UDP(ctx context.Context, address string, security *oscore.Context) (*udp.Conn, error) {
	socket, err := connect(ctx, address)
	if err != nil {
		return nil, err
	}
	return d.start(newCalls(socket, security)), nil
}

// Attach builds go-coap's message layer on anything that keeps datagrams apart,
// which is all that its DTLS session needs. The caller runs the result.
func Attach(ctx context.Context, conn net.Conn, bufferBytes uint16, config *udp.Config, options ...udp.Option) *udp.Conn {
	return udp.NewConnWithOpts(dtlsserver.NewSession(ctx, coapnet.NewConn(conn), config.MaxMessageSize, bufferBytes, true), config, options...)
}

func (d Dialer) start(conn net.Conn) *udp.Conn {
	config := udp.DefaultConfig
	config.Errors, config.Handler = func(error) {}, func(*responsewriter.ResponseWriter[*udp.Conn], *pool.Message) {}
	// Else a request would have to wait for another's separate response.
	config.LimitClientParallelRequests, config.LimitClientEndpointParallelRequests = maxCalls/2, maxCalls/2
	config.TransmissionAcknowledgeTimeout = d.ackTimeout()
	for wait := d.ackTimeout(); wait < usualAckTimeout; wait *= 2 {
		config.TransmissionMaxRetransmit++
	}
	coap := Attach(context.Background(), conn, MaxDatagram, &config)
	go func() { _ = coap.Run() }() // it always ends with the error of a closed connection
	go func() {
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
	}()
	return coap
}
