package keyfile

import (
	"bytes"
	"encoding/asn1"
	"encoding/pem"
	"errors"
	"strings"
)

// These errors are for formats that are recognised and not read. Each ends in the command that converts the file.
var (
	errEncryptedPEM = errors.New("the key is encrypted; decrypt a copy (add -pubout if the public key is enough) " +
		"with: openssl pkey -in FILE -out NEW")
	errEncryptedDER = errors.New("this is an encrypted PKCS #8 key in DER; decrypt a copy " +
		"with: openssl pkcs8 -inform DER -in FILE -out NEW")
	errPKCS12 = errors.New("this is a PKCS #12 file (.p12, .pfx); convert it (add -nokeys if the certificate is " +
		"enough, and -legacy for an old file) with: openssl pkcs12 -in FILE -nodes -out NEW")
	errPKCS7PEM = errors.New("this is a PKCS #7 file (.p7b); convert it " +
		"with: openssl pkcs7 -print_certs -in FILE -out NEW")
	errPKCS7DER = errors.New("this is a PKCS #7 file (.p7b) in DER; convert it " +
		"with: openssl pkcs7 -print_certs -inform DER -in FILE -out NEW")
	errTrustedCertificate = errors.New("this is a TRUSTED CERTIFICATE, whose trust settings only OpenSSL reads; " +
		"remove them with: openssl x509 -in FILE -out NEW")
	errUnreadableCSRPEM = errors.New("the CSR cannot be read; extract its key " +
		"with: openssl req -in FILE -pubkey -noout -out NEW")
	errUnreadableCSRDER = errors.New("the CSR cannot be read; extract its key " +
		"with: openssl req -inform DER -in FILE -pubkey -noout -out NEW")
	errBase64File = errors.New("this is a PEM, PKCS #7, PKCS #8 or PKCS #12 file that was encoded in base64; " +
		"decode it with: base64 -d < FILE > NEW")
	errRFC4716 = errors.New("this is an RFC 4716 key; convert it with: ssh-keygen -i -f FILE > NEW")
	errPuTTY   = errors.New("this is a PuTTY key; convert it with: puttygen FILE -O private-openssh-new -o NEW")
)

// Prefixes of object identifiers under PKCS.
const (
	pkcs5Arc  = "1.2.840.113549.1.5."
	pkcs7Arc  = "1.2.840.113549.1.7."
	pkcs12Arc = "1.2.840.113549.1.12."
)

// containerAdvice says how to convert DER that holds keys or certificates in a container. For other DER it is nil.
// The structures have only their first fields, since encoding/asn1 ignores the rest.
func containerAdvice(der []byte) error {
	type identified struct{ ID asn1.ObjectIdentifier }
	isUnder := func(arc string, value identified) bool { return strings.HasPrefix(value.ID.String(), arc) }

	var pfx struct {
		Version int
		Content identified
	}
	if unmarshalDER(der, &pfx) && isUnder(pkcs7Arc, pfx.Content) {
		return errPKCS12
	}
	var encrypted struct{ Algorithm identified }
	isEncrypted := unmarshalDER(der, &encrypted) &&
		(isUnder(pkcs5Arc, encrypted.Algorithm) || isUnder(pkcs12Arc, encrypted.Algorithm))
	if isEncrypted {
		return errEncryptedDER
	}
	var content identified
	if unmarshalDER(der, &content) && isUnder(pkcs7Arc, content) {
		return errPKCS7DER
	}
	return nil
}

// isWholeFile reports whether decoded base64 is a file in its own right, as in a Kubernetes secret.
func isWholeFile(decoded []byte) bool {
	return bytes.Contains(decoded, []byte(pemBegin)) || containerAdvice(decoded) != nil
}

// blockAdvice is containerAdvice for PEM.
func blockAdvice(blocks []*pem.Block) error {
	for _, block := range blocks {
		switch block.Type {
		case "PKCS7":
			return errPKCS7PEM
		case "TRUSTED CERTIFICATE":
			return errTrustedCertificate
		}
	}
	return nil
}
