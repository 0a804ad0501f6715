package testkit

import (
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/edgeauth/edgeauth/core"
)

// An Identity is a certificate with its key.
type Identity struct {
	Key *core.Key
	// Chain starts with the certificate, and leaves out the root unless that is all.
	Chain  []*x509.Certificate
	isRoot bool
}

// NewIdentity makes a certificate from template, by default valid for two days. A nil issuer makes it self-signed.
func NewIdentity(issuer *Identity, template x509.Certificate) *Identity {
	identity := &Identity{Key: Key("", core.ES256), isRoot: issuer == nil}
	if template.NotAfter.IsZero() {
		template.NotBefore, template.NotAfter = time.Now().Add(-time.Hour), time.Now().Add(48*time.Hour)
	}
	parent, signer := &template, identity.Key
	if issuer != nil {
		parent, signer = issuer.Chain[0], issuer.Key
	}
	der := Must(x509.CreateCertificate(rand.Reader, &template, parent, identity.Key.Public(), signer.Signer()))
	identity.Chain = []*x509.Certificate{Must(x509.ParseCertificate(der))}
	if issuer != nil && !issuer.isRoot {
		identity.Chain = append(identity.Chain, issuer.Chain...)
	}
	return identity
}

// NewCA makes a root, or an intermediate below issuer.
func NewCA(issuer *Identity, name string) *Identity {
	return NewIdentity(issuer, x509.Certificate{
		Subject:               pkix.Name{CommonName: name},
		IsCA:                  true,
		BasicConstraintsValid: true,
		KeyUsage:              x509.KeyUsageCertSign,
	})
}

// Named makes a certificate whose subject is CN=name,O=Example.
func Named(issuer *Identity, name string) *Identity {
	subject := pkix.Name{CommonName: name, Organization: []string{"Example"}}
	return NewIdentity(issuer, x509.Certificate{Subject: subject})
}

// PresentedIn returns a copy of config that presents the identity's certificate. The identity may be nil.
func (i *Identity) PresentedIn(config *tls.Config) *tls.Config {
	config = config.Clone()
	if i != nil {
		config.Certificates = []tls.Certificate{{PrivateKey: i.Key.Signer()}}
		for _, certificate := range i.Chain {
			config.Certificates[0].Certificate = append(config.Certificates[0].Certificate, certificate.Raw)
		}
	}
	return config
}

// File writes content to a new file of the test's, and returns its path.
func File(t testing.TB, content []byte) string {
	path := filepath.Join(t.TempDir(), "file")
	Check(os.WriteFile(path, content, 0o600))
	return path
}

// PrivateKeyFile is File for a private key, as PKCS #8 in PEM.
func PrivateKeyFile(t testing.TB, key *core.Key) string {
	der := Must(x509.MarshalPKCS8PrivateKey(key.Signer()))
	return File(t, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der}))
}

// CertificateFile is File for a certificate, in PEM.
func CertificateFile(t testing.TB, certificate *x509.Certificate) string {
	return File(t, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate.Raw}))
}
