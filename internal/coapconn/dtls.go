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
)

// PSKSuites starts with the one that RFC 9202 §3.3.2 makes mandatory.
func PSKSuites() []dtls.CipherSuiteID {
	return []dtls.CipherSuiteID{dtls.TLS_PSK_WITH_AES_128_CCM_8, dtls.TLS_PSK_WITH_AES_128_CCM, dtls.TLS_PSK_WITH_AES_128_GCM_SHA256}
}

// KeySuites starts with the one that RFC 9202 §3.2.2 makes mandatory.
func KeySuites() []dtls.CipherSuiteID {
	return []dtls.CipherSuiteID{
		dtls.TLS_ECDHE_ECDSA_WITH_AES_128_CCM_8, dtls.TLS_ECDHE_ECDSA_WITH_AES_128_CCM, dtls.TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256,
	}
}

// Quiet keeps pion from printing.
func Quiet() dtls.Option {
	return dtls.WithLoggerFactory(&logging.DefaultLoggerFactory{Writer: io.Discard, DefaultLogLevel: logging.LogLevelDisabled})
}

// Wrap puts a key into a self-signed certificate, since pion has no raw public keys. Nothing else in it counts.
func Wrap(key crypto.Signer) (tls.Certificate, error) {
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: "key"}, KeyUsage: x509.KeyUsageDigitalSignature,
		NotBefore: time.Unix(0, 0), NotAfter: time.Date(9999, 12, 31, 23, 59, 59, 0, time.UTC), // RFC 5280 §4.1.2.5
	}
	der, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	return tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key}, err
}

// CheckPeerKey has a handshake go on only if check accepts the key in the peer's first certificate.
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

// PSK is how a client shakes hands with a pre-shared key.
func PSK(identity, psk []byte) []dtls.ClientOption {
	return []dtls.ClientOption{
		dtls.WithCipherSuites(PSKSuites()...), dtls.WithPSKIdentityHint(identity), dtls.WithPSK(func([]byte) ([]byte, error) { return psk, nil }),
	}
}

// Keys is how a client shakes hands with its own key, and with a server that checkServer accepts.
func Keys(own tls.Certificate, checkServer func(crypto.PublicKey) error) []dtls.ClientOption {
	return []dtls.ClientOption{
		dtls.WithCipherSuites(KeySuites()...), dtls.WithCertificates(own), dtls.WithInsecureSkipVerify(true), CheckPeerKey(checkServer),
	}
}

// DTLS shakes hands within ctx. go-coap's own Dial hangs on a wrong key.
func (d Dialer) DTLS(ctx context.Context, address string, credentials []dtls.ClientOption) (*udp.Conn, error) {
	socket, err := connect(ctx, address)
	if err != nil {
		return nil, err
	}
	return d.DTLSOver(ctx, socket, credentials)
}

// DTLSOver is DTLS on a socket that the caller has connected. It takes the socket over.
func (d Dialer) DTLSOver(ctx context.Context, socket net.Conn, credentials []dtls.ClientOption) (*udp.Conn, error) {
	packets := &packetConn{Conn: socket}
	conn, err := dtls.ClientWithOptions(packets, socket.RemoteAddr(), append([]dtls.ClientOption{
		Quiet(), dtls.WithFlightInterval(d.ackTimeout() / 2), dtls.WithConnectionIDGenerator(dtls.OnlySendCIDGenerator()),
	}, credentials...)...)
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
			return nil, fmt.Errorf("DTLS with %s: it knows no such client or cannot look it up now, or the token has expired, is for another audience, or must go to /authz-info for a cnonce: %w", socket.RemoteAddr(), err)
		}
		return nil, fmt.Errorf("DTLS with %s: %w", socket.RemoteAddr(), err)
	}
	packets.established.Store(true)
	return d.start(newCalls(conn, nil)), nil
}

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
		if records, _ := ProtectedRecords(buffer[:n]); records != nil {
			return copy(buffer, records), c.RemoteAddr(), nil
		}
	}
}

func (c *packetConn) WriteTo(datagram []byte, _ net.Addr) (int, error) { return c.Write(datagram) }
