package keyfile

import (
	"bytes"
	"crypto"
	"crypto/x509"
	"encoding/asn1"
	"errors"
	"fmt"

	"github.com/edgeauth/edgeauth/core"
)

// startsAsDER reports whether data starts as a SEQUENCE. Its tag is also the digit 0, with which hex can start,
// so the next bytes must be a long length or a tag with which a key starts. Neither is text.
func startsAsDER(data []byte) bool {
	const sequence, longLength = 0x30, 0x80
	if len(data) < 4 || data[0] != sequence {
		return false
	}
	startsWithVersion := data[2] == asn1.TagInteger
	startsWithAlgorithm := data[2] == sequence && bytes.IndexByte(data[3:min(5, len(data))], asn1.TagOID) >= 0
	return data[1] >= longLength || startsWithVersion || startsWithAlgorithm
}

// unmarshalDER reports whether der starts with a value of the type of into.
func unmarshalDER[T any](der []byte, into *T) bool {
	_, err := asn1.Unmarshal(der, into)
	return err == nil
}

// withoutPadding drops what follows a DER value in the dump of a storage slot, or after an editor has saved it.
func withoutPadding(der []byte) []byte {
	var value asn1.RawValue
	rest, err := asn1.Unmarshal(der, &value)
	if err != nil {
		return der
	}
	for _, b := range rest {
		if b != 0x00 && b != 0xff && b != '\r' && b != '\n' {
			return der
		}
	}
	return value.FullBytes
}

func parseDERKey(der []byte) (*core.Key, error) {
	der = withoutPadding(der)
	if private, err := x509.ParsePKCS8PrivateKey(der); err == nil {
		if signer, ok := private.(crypto.Signer); ok {
			return core.NewPrivateKey("", "", signer)
		}
		return nil, errors.New("the key is for key agreement, and cannot sign")
	}
	if private, err := x509.ParseECPrivateKey(der); err == nil {
		return core.NewPrivateKey("", "", private)
	}
	if private, err := x509.ParsePKCS1PrivateKey(der); err == nil {
		return core.NewPrivateKey("", "", private)
	}
	if public, err := x509.ParsePKIXPublicKey(der); err == nil {
		return core.NewPublicKey("", "", public)
	}
	if public, err := x509.ParsePKCS1PublicKey(der); err == nil {
		return core.NewPublicKey("", "", public)
	}
	if request, err := x509.ParseCertificateRequest(der); err == nil {
		if err := request.CheckSignature(); err != nil {
			return nil, fmt.Errorf("the signature of the CSR does not verify: %w", err)
		}
		return core.NewPublicKey("", "", request.PublicKey)
	}
	certificate, certificateErr := x509.ParseCertificate(der)
	if certificateErr == nil {
		return core.NewPublicKey("", "", certificate.PublicKey)
	}
	if key, err := parseUnusualECKey(der); !errors.Is(err, ErrUnknownFormat) {
		return key, err
	}
	return nil, explainDER(der, certificateErr)
}

// explainDER returns the error for DER that holds no readable key.
func explainDER(der []byte, certificateErr error) error {
	if advice := containerAdvice(der); advice != nil {
		return advice
	}
	var signed struct {
		Content struct {
			First asn1.RawValue
		}
		Algorithm asn1.RawValue
		Signature asn1.BitString
	}
	switch {
	case !unmarshalDER(der, new(asn1.RawValue)):
		return errors.New("the DER is corrupt, or was cut off")
	case !unmarshalDER(der, &signed):
		return errors.New("the DER holds no P-256, P-384, Ed25519 or RSA key")
	case bytes.Equal(signed.Content.First.Bytes, []byte{0}): // the version of a CSR
		return errUnreadableCSRDER
	}
	return fmt.Errorf("the certificate cannot be read (%w); extract its key "+
		"with: openssl x509 -in FILE -pubkey -noout -out NEW", certificateErr)
}
