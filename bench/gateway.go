package main

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"time"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/client"
	"github.com/edgeauth/edgeauth/internal/speed"
)

const reading = "21.5"

func serveReading(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, reading) }

func serveUpstream(string) edgeauth.Addresses {
	return edgeauth.Addresses{Issuer: httptest.NewServer(http.HandlerFunc(serveReading)).URL}
}

func gatewayRows(l *launcher) []speed.Row {
	if _, err := exec.LookPath("caddy"); err != nil {
		fmt.Fprintln(os.Stderr, "bench: gateway/http is skipped, since caddy is not installed")
		return nil
	}
	return []speed.Row{{Name: "gateway/http", Start: l.startProxying}}
}

// startProxying sends the same requests through both proxies to one upstream. Caddy checks nothing.
func (l *launcher) startProxying(ctx context.Context) func(int) []speed.Side {
	upstream := l.startPeer(ctx, "upstream").Issuer
	ours := l.startNode(ctx, fmt.Sprintf("[[route]]\npath = '/reading'\nscope = 'read'\nupstream = %q\n", upstream))
	theirs := l.startCaddy(ctx, upstream)
	token := must(must(client.New(ours.register(ctx, "sensor-1", audience))).HTTPToken(ctx))
	get := provenGET{path: "/reading", token: token, answer: reading, workers: inFlight}
	return get.sides(ctx, ours, theirs)
}

// caddyfile has no admin API, and asks no CA for a certificate. Its arguments are the address and the upstream.
const caddyfile = `{
	admin off
	auto_https off
	servers {
		protocols h1
	}
}
https://%s {
	bind 127.0.0.1
	tls ca.pem key.pem
	reverse_proxy %s
}
`

// startCaddy runs a reverse proxy that keeps all its files in the server's directory.
func (l *launcher) startCaddy(ctx context.Context, upstream string) *server {
	s := l.newServer("Caddy")
	reserved := must(net.Listen("tcp", freePort))
	address := reserved.Addr().String()
	check(reserved.Close())
	s.Issuer = "https://" + address
	writeLoopbackCertificate(s.dir)
	check(os.WriteFile(filepath.Join(s.dir, "Caddyfile"), fmt.Appendf(nil, caddyfile, address, upstream), 0o600))
	process := exec.CommandContext(ctx, "caddy", "run", "--config", "Caddyfile")
	process.Dir = s.dir
	process.Env = []string{"HOME=" + s.dir}
	l.run(s, process)
	if err := awaitListener(address); err != nil {
		check(s.startFailure(err))
	}
	return s
}

func awaitListener(address string) error {
	deadline := time.Now().Add(30 * time.Second)
	for {
		conn, err := net.Dial("tcp", address)
		if err == nil {
			return conn.Close()
		}
		if time.Now().After(deadline) {
			return err
		}
		time.Sleep(20 * time.Millisecond)
	}
}

// writeLoopbackCertificate writes a self-signed certificate to ca.pem, and its key to key.pem.
func writeLoopbackCertificate(dir string) {
	key := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	template := &x509.Certificate{IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}, NotAfter: time.Now().Add(time.Hour)}
	certificate := must(x509.CreateCertificate(rand.Reader, template, template, key.Public(), key))
	writePEM(filepath.Join(dir, "ca.pem"), "CERTIFICATE", certificate)
	writePEM(filepath.Join(dir, "key.pem"), "PRIVATE KEY", must(x509.MarshalPKCS8PrivateKey(key)))
}

func writePEM(path, kind string, der []byte) {
	check(os.WriteFile(path, pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}), 0o600))
}
