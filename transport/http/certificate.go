package http

import (
	"crypto/x509"
	"encoding/base64"
	"net/http"
	"strings"

	"github.com/edgeauth/edgeauth/core"
)

// maxChain bounds the work of validating a chain.
const maxChain = 8

// clientCertificate returns the certificate that the sender showed to us, or to a listed terminator (RFC 9440).
// The certificate on the connection of a forwarded request is the proxy's, and is ignored.
func (l location) clientCertificate(r *http.Request) (core.CertificateProof, error) {
	if comesFrom(r, l.terminators) {
		chain, err := forwardedChain(r.Header)
		return core.CertificateProof{Chain: chain, Forwarded: true}, err
	}
	if r.TLS == nil || l.isForwarded(r) {
		return core.CertificateProof{}, nil
	}
	chain := r.TLS.PeerCertificates
	return core.CertificateProof{Chain: chain[:min(len(chain), maxChain)], Forwarded: l.isFromProxy(r)}, nil
}

// mayBeProxyCertificate reports whether it is unknown who owns the result of clientCertificate. A request from a
// trusted proxy's address without forwarding headers comes either from a client on that host, or from a proxy that
// sets no such header.
func (l location) mayBeProxyCertificate(r *http.Request) bool {
	return l.isFromProxy(r) && !l.isForwarded(r)
}

// forwardedChain reads the headers of RFC 9440. It returns nil if they hold no certificate.
func forwardedChain(header http.Header) (chain []*x509.Certificate, err error) {
	items := header.Values("Client-Cert")
	if len(items) > 1 {
		return nil, core.Refuse(core.InvalidRequest, "the request has several Client-Cert headers") // §2.2
	}
	if len(items) == 0 || items[0] == "" {
		return nil, nil
	}
	items = []string{items[0]}
	for _, list := range header.Values("Client-Cert-Chain") {
		items = append(items, strings.FieldsFunc(list, func(r rune) bool { return r == ',' })...)
	}
	for _, item := range items[:min(len(items), maxChain)] {
		certificate := parseByteSequence(strings.TrimSpace(item))
		if certificate == nil {
			return nil, core.Refuse(core.InvalidRequest,
				"Client-Cert and Client-Cert-Chain must hold certificates as :base64 of DER:")
		}
		chain = append(chain, certificate)
	}
	return chain, nil
}

// parseByteSequence returns nil unless item is a certificate as §2.1 writes it.
func parseByteSequence(item string) *x509.Certificate {
	if len(item) < 2 || item[0] != ':' || item[len(item)-1] != ':' {
		return nil
	}
	der, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(item[1:len(item)-1], "="))
	if err != nil {
		return nil
	}
	certificate, _ := x509.ParseCertificate(der)
	return certificate
}
