package coapconn

import (
	"context"
	"crypto"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"sync/atomic"
	"time"

	"github.com/pion/dtls/v3"
	"github.com/pion/logging"
	udp "github.com/plgd-dev/go-coap/v3/udp/client"

	"github.com/edgeauth/edgeauth/internal/wire/dtlsrecord"
)

// PSKSuites lists the cipher suites for pre-shared keys. The first is mandatory (RFC 9202 §3.3.2).
func PSKSuites() []dtls.CipherSuiteID {
	return []dtls.CipherSuiteID{
		dtls.TLS_PSK_WITH_AES_128_CCM_8,
		dtls.TLS_PSK_WITH_AES_128_CCM,
		dtls.TLS_PSK_WITH_AES_128_GCM_SHA256,
	}
}

// KeySuites lists the cipher suites for public keys. The first is mandatory (RFC 9202 §3.2.2).
func KeySuites() []dtls.CipherSuiteID {
	return []dtls.CipherSuiteID{
		dtls.TLS_ECDHE_ECDSA_WITH_AES_128_CCM_8,
		dtls.TLS_ECDHE_ECDSA_WITH_AES_128_CCM,
		dtls.TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256,
	}
}

// Quiet turns off pion's logging.
func Quiet() dtls.Option {
	return dtls.WithLoggerFactory(&logging.DefaultLoggerFactory{
		Writer:          io.Discard,
		DefaultLogLevel: logging.LogLevelDisabled,
	})
}

// Wrap puts a key into a self-signed certificate, since pion does not support raw public keys.
// The peer looks at nothing in the certificate but the key.
func Wrap(key crypto.Signer) (tls.Certificate, error) {
	template := &x509.Certificate{
		Subject:   pkix.Name{CommonName: "key"},
		KeyUsage:  x509.KeyUsageDigitalSignature,
		NotBefore: time.Unix(0, 0),
		NotAfter:  time.Date(9999, 12, 31, 23, 59, 59, 0, time.UTC), // RFC 5280 §4.1.2.5
	}
	der, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		return tls.Certificate{}, err
	}
	return tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key}, nil
}

// CheckPeerKey lets a handshake continue only if check accepts the key in the peer's first certificate.
func CheckPeerKey(check func(crypto.PublicKey) error) dtls.Option {
	return dtls.WithVerifyPeerCertificate(func(chain [][]byte, _ [][]*x509.Certificate) error {
		if len(chain) == 0 {
			return errors.New("the peer shows no certificate")
		}
		certificate, err := x509.ParseCertificate(chain[0])
		if err != nil {
			return err
		}
		return check(certificate.PublicKey)
	})
}

// PSK returns a client's credentials for a handshake with a pre-shared key.
func PSK(identity, psk []byte) []dtls.ClientOption {
	return []dtls.ClientOption{
		dtls.WithCipherSuites(PSKSuites()...),
		dtls.WithPSKIdentityHint(identity),
		dtls.WithPSK(func([]byte) ([]byte, error) { return psk, nil }),
	}
}

// Keys returns a client's credentials for a handshake with public keys. checkServer replaces the validation of
// the server's certificate, and must accept its key.
func Keys(own tls.Certificate, checkServer func(crypto.PublicKey) error) []dtls.ClientOption {
	return []dtls.ClientOption{
		dtls.WithCipherSuites(KeySuites()...),
		dtls.WithCertificates(own),
		dtls.WithInsecureSkipVerify(true),
		CheckPeerKey(checkServer),
	}
}

// DTLS connects to address, and gives up the handshake when ctx ends. go-coap's own Dial hangs on a wrong key.
func (d Dialer) DTLS(ctx context.Context, address string, credentials []dtls.ClientOption) (*udp.Conn, error) {
	socket, err := connect(ctx, address)
	if err != nil {
		return nil, err
	}
	return d.DTLSOver(ctx, socket, credentials)
}

// DTLSOver is DTLS on a socket that the caller has connected. The caller must not use or close the socket afterwards.
func (d Dialer) DTLSOver(ctx context.Context, socket net.Conn, credentials []dtls.ClientOption) (*udp.Conn, error) {
	packets := &packetConn{Conn: socket}
	options := []dtls.ClientOption{
		Quiet(),
		dtls.WithFlightInterval(d.ackTimeout() / 2),
		dtls.WithConnectionIDGenerator(dtls.OnlySendCIDGenerator()),
	}
	conn, err := dtls.ClientWithOptions(packets, socket.RemoteAddr(), append(options, credentials...)...)
	if err != nil {
		_ = socket.Close()
		return nil, err
	}
	if err := conn.HandshakeContext(ctx); err != nil {
		_ = conn.Close()
		return nil, fmt.Errorf("DTLS with %s: %w", socket.RemoteAddr(), explainHandshake(ctx, err))
	}
	packets.established.Store(true)
	return d.start(newCalls(conn, nil)), nil
}

// explainHandshake adds the likely causes to the error of a failed handshake.
func explainHandshake(ctx context.Context, err error) error {
	if ctx.Err() != nil {
		return fmt.Errorf("no answer, which is also what a wrong key gets: %w", ctx.Err())
	}
	if strings.Contains(err.Error(), "IllegalParameter") { // pion does not export its alerts' error type
		return fmt.Errorf("it knows no such client or cannot look it up now, or the token has expired, "+
			"is for another audience, or must go to /authz-info for a cnonce: %w", err)
	}
	return err
}

// A packetConn presents a connected socket to pion. After the handshake it drops every unprotected record.
type packetConn struct {
	net.Conn
	established atomic.Bool
}

func (c *packetConn) ReadFrom(buffer []byte) (int, net.Addr, error) {
	for {
		n, err := c.Read(buffer)
		if err != nil || !c.established.Load() {
			return n, c.RemoteAddr(), err
		}
		if records, _ := dtlsrecord.Protected(buffer[:n]); records != nil {
			return copy(buffer, records), c.RemoteAddr(), nil
		}
	}
}

func (c *packetConn) WriteTo(datagram []byte, _ net.Addr) (int, error) { return c.Write(datagram) }
