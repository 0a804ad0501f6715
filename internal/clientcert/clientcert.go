// Package clientcert validates TLS client certificates and matches their names.
package clientcert

import (
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/url"
	"slices"
	"strings"
	"time"
)

// Verify checks that chain leads to one of roots, and is valid for a TLS client.
func Verify(chain []*x509.Certificate, roots *x509.CertPool, now time.Time) error {
	// With no pool, crypto/x509 would trust every public CA.
	if roots == nil {
		return errors.New("no CA for client certificates is configured")
	}
	intermediates := x509.NewCertPool()
	for _, certificate := range chain[1:] {
		intermediates.AddCert(certificate)
	}
	_, err := chain[0].Verify(x509.VerifyOptions{
		Roots:         roots,
		Intermediates: intermediates,
		CurrentTime:   now,
		KeyUsages:     []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth},
	})
	return err
}

// CheckSubject returns an error unless subject is one of the five names of RFC 8705 §2.1.2, written as "dn:",
// "dns:", "uri:", "ip:" or "email:" and its value.
func CheckSubject(subject string) error {
	kind, value, _ := strings.Cut(subject, ":")
	switch kind {
	case "dn":
		_, err := parseSubject(value)
		return err
	case "ip":
		if net.ParseIP(value) != nil {
			return nil
		}
	case "dns", "uri", "email":
		if value != "" {
			return nil
		}
	}
	return fmt.Errorf("%.80q must be dn:, dns:, uri:, ip: or email: and a value of that kind", subject)
}

// HasSubject reports whether certificate has the name. Wildcards match only themselves.
func HasSubject(certificate *x509.Certificate, subject string) bool {
	kind, value, _ := strings.Cut(subject, ":")
	switch kind {
	case "dn":
		wanted, err := parseSubject(value)
		if err != nil {
			return false
		}
		return subjectOf(certificate).matches(wanted)
	case "dns":
		isWanted := func(name string) bool { return strings.EqualFold(name, value) }
		return slices.ContainsFunc(certificate.DNSNames, isWanted)
	case "uri":
		return slices.ContainsFunc(certificate.URIs, func(uri *url.URL) bool { return uri.String() == value })
	case "ip":
		return slices.ContainsFunc(certificate.IPAddresses, net.ParseIP(value).Equal)
	case "email":
		return slices.Contains(certificate.EmailAddresses, value)
	}
	return false
}
