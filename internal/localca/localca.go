// Package localca is the certificate authority that gives a node TLS with no set-up.
package localca

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"net"
	"sync"
	"time"
)

const (
	day = 24 * time.Hour
	// leafLifetime is below the 398 days that browsers accept.
	leafLifetime = 390 * day
	renewBefore  = 30 * day
)

// NewRoot returns the DER certificate of a new authority. It is valid at any
// time (RFC 5280 §4.1.2.5), because a board may make it before it knows the date.
func NewRoot(key crypto.Signer, name string) ([]byte, error) {
	root := &x509.Certificate{
		Subject:               pkix.Name{CommonName: name},
		NotBefore:             time.Unix(0, 0),
		NotAfter:              time.Date(9999, 12, 31, 23, 59, 59, 0, time.UTC),
		KeyUsage:              x509.KeyUsageCertSign,
		BasicConstraintsValid: true,
		IsCA:                  true,
		MaxPathLenZero:        true,
	}
	return x509.CreateCertificate(rand.Reader, root, root, key.Public(), key)
}

// A Server keeps a certificate for some hosts in memory, and renews it 30 days before it expires.
type Server struct {
	root  *x509.Certificate
	key   crypto.Signer
	hosts []string
	now   func() time.Time

	mu   sync.Mutex
	leaf *tls.Certificate
}

// NewServer issues the first certificate.
func NewServer(rootDER []byte, key crypto.Signer, hosts []string, now func() time.Time) (*Server, error) {
	root, err := x509.ParseCertificate(rootDER)
	if err != nil {
		return nil, err
	}
	s := &Server{root: root, key: key, hosts: hosts, now: now}
	if _, err := s.GetCertificate(nil); err != nil {
		return nil, err
	}
	return s, nil
}

// GetCertificate is for the field of that name in tls.Config.
func (s *Server) GetCertificate(*tls.ClientHelloInfo) (*tls.Certificate, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	now := s.now()
	if s.leaf != nil && !needsRenewal(s.leaf.Leaf, now) {
		return s.leaf, nil
	}
	leaf, err := s.issue(now)
	if err != nil {
		return nil, err
	}
	s.leaf = leaf
	return leaf, nil
}

func needsRenewal(leaf *x509.Certificate, now time.Time) bool {
	clockWentBack := now.Before(leaf.NotBefore)
	expiresSoon := now.Add(renewBefore).After(leaf.NotAfter)
	return clockWentBack || expiresSoon
}

func (s *Server) issue(now time.Time) (*tls.Certificate, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, err
	}
	template := &x509.Certificate{
		Subject:               pkix.Name{CommonName: "edgeauth node"},
		NotBefore:             now.Add(-day),
		NotAfter:              now.Add(leafLifetime),
		KeyUsage:              x509.KeyUsageDigitalSignature,
		ExtKeyUsage:           []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth},
		BasicConstraintsValid: true,
	}
	for _, host := range s.hosts {
		if ip := net.ParseIP(host); ip != nil {
			template.IPAddresses = append(template.IPAddresses, ip)
		} else {
			template.DNSNames = append(template.DNSNames, host)
		}
	}
	der, err := x509.CreateCertificate(rand.Reader, template, s.root, key.Public(), s.key)
	if err != nil {
		return nil, err
	}
	leaf, err := x509.ParseCertificate(der)
	if err != nil {
		return nil, err
	}
	return &tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key, Leaf: leaf}, nil
}
