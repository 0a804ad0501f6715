package keyfile

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"slices"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/fileio"
)

// ReadCertificates returns the certificates of a PEM or DER file. There is at least one.
func ReadCertificates(path string) ([]*x509.Certificate, error) {
	return parseFile(path, parseCertificates)
}

func parseCertificates(data []byte) ([]*x509.Certificate, error) {
	text := withoutComments(fileio.DecodeDocument(data))
	if startsAsDER(data) {
		return parseDERCertificates(data)
	}
	decoded, _ := decodeBase64(text)
	if isWholeFile(decoded) {
		return nil, errBase64File
	}
	if startsAsDER(decoded) {
		return parseDERCertificates(decoded)
	}
	blocks, err := pemBlocks(text)
	if err != nil {
		return nil, err
	}
	var certificates []*x509.Certificate
	for _, block := range blocks {
		if block.Type != certificateBlock {
			continue
		}
		certificate, err := x509.ParseCertificate(block.Bytes)
		if err != nil {
			return nil, err
		}
		certificates = append(certificates, certificate)
	}
	if len(certificates) == 0 {
		return nil, explainNoCertificate(blocks)
	}
	return certificates, nil
}

var (
	errNoCertificate = errors.New("it holds no certificate in PEM or DER form")
	errCSR           = errors.New("this is a CSR; give the certificate that a CA has issued for it")
)

func parseDERCertificates(der []byte) ([]*x509.Certificate, error) {
	der = withoutPadding(der)
	certificates, err := x509.ParseCertificates(der)
	if err == nil {
		return certificates, nil
	}
	if _, err := x509.ParseCertificateRequest(der); err == nil {
		return nil, errCSR
	}
	if advice := containerAdvice(der); advice != nil {
		return nil, advice
	}
	return nil, fmt.Errorf("%w: %w", errNoCertificate, err)
}

func explainNoCertificate(blocks []*pem.Block) error {
	if slices.ContainsFunc(blocks, isCSRBlock) {
		return errCSR
	}
	if advice := blockAdvice(blocks); advice != nil {
		return advice
	}
	return errNoCertificate
}

// ReadPool returns the certificates of all the files.
func ReadPool(paths ...string) (*x509.CertPool, error) {
	pool := x509.NewCertPool()
	for _, path := range paths {
		certificates, err := ReadCertificates(path)
		if err != nil {
			return nil, err
		}
		for _, certificate := range certificates {
			pool.AddCert(certificate)
		}
	}
	return pool, nil
}

// ReadIdentity returns a certificate chain with its private key. One file may hold both.
func ReadIdentity(certificateFile, keyFile string) (*tls.Certificate, error) {
	chain, err := ReadCertificates(certificateFile)
	if err != nil {
		return nil, err
	}
	key, err := Read(keyFile)
	if err != nil {
		return nil, err
	}
	certified, err := core.NewPublicKey("", "", chain[0].PublicKey)
	if err != nil || !certified.Equal(key) || key.Signer() == nil {
		return nil, fmt.Errorf("%s does not hold the private key of the first certificate in %s, or holds it encrypted",
			keyFile, certificateFile)
	}
	identity := &tls.Certificate{PrivateKey: key.Signer(), Leaf: chain[0]}
	for _, certificate := range chain {
		identity.Certificate = append(identity.Certificate, certificate.Raw)
	}
	return identity, nil
}
