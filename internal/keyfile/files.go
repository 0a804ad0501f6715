package keyfile

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/strictjson"
	"github.com/edgeauth/edgeauth/internal/textfile"
)

// MaxBytes guards against a device or a huge file named by mistake.
const MaxBytes = 1 << 20

// ReadSmall reads all of source, up to MaxBytes.
func ReadSmall(source io.Reader) ([]byte, error) {
	data, err := io.ReadAll(io.LimitReader(source, MaxBytes+1))
	if len(data) > MaxBytes {
		return nil, errors.New("it is larger than 1 MiB")
	}
	return data, err
}

// ReadBytes is ReadSmall for a file, which must not be empty.
func ReadBytes(path string) ([]byte, error) {
	return parseFile(path, func(data []byte) ([]byte, error) { return data, nil })
}

func parseFile[T any](path string, parse func([]byte) (T, error)) (parsed T, err error) {
	file, err := os.Open(path)
	if err != nil {
		return parsed, err
	}
	defer func() { _ = file.Close() }()
	data, err := ReadSmall(file)
	if err == nil && len(data) == 0 {
		err = errors.New("the file is empty")
	}
	if err == nil {
		parsed, err = parse(data)
	}
	if err != nil {
		return parsed, fmt.Errorf("%s: %w", path, err)
	}
	return parsed, nil
}

// ReadJSON decodes a file of credentials. Its errors give the place, and quote nothing.
func ReadJSON[T any](path string, into *T) error {
	_, err := parseFile(path, func(data []byte) (*T, error) {
		text := textfile.Decode(data)
		if _, err := strictjson.Parse(string(text)); err != nil {
			return nil, err
		}
		if mistyped, ok := errors.AsType[*json.UnmarshalTypeError](json.Unmarshal(text, into)); ok {
			return nil, fmt.Errorf("%s cannot be a JSON %s", mistyped.Field, mistyped.Value)
		}
		return into, nil
	})
	return err
}

// ReadCertificates returns the certificates of a PEM or DER file, one at least.
func ReadCertificates(path string) ([]*x509.Certificate, error) {
	return parseFile(path, func(data []byte) (certificates []*x509.Certificate, _ error) {
		if certificate, err := x509.ParseCertificate(data); err == nil {
			return []*x509.Certificate{certificate}, nil
		}
		for block, rest := pem.Decode(unindent(textfile.Decode(data))); block != nil; block, rest = pem.Decode(rest) {
			if block.Type != "CERTIFICATE" {
				continue
			}
			certificate, err := x509.ParseCertificate(block.Bytes)
			if err != nil {
				return nil, err
			}
			certificates = append(certificates, certificate)
		}
		if len(certificates) == 0 {
			return nil, errors.New("it holds no certificate in PEM or DER form")
		}
		return certificates, nil
	})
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

func unindent(text []byte) []byte { return regexp.MustCompile(`(?m)^[ \t]+`).ReplaceAll(text, nil) }

// ReadIdentity returns a certificate chain with its private key.
func ReadIdentity(certificateFile, keyFile string) (*tls.Certificate, error) {
	chain, chainErr := ReadCertificates(certificateFile)
	key, keyErr := Read(keyFile)
	if keyFile == certificateFile && keyErr == nil && key.Signer() == nil { // the certificate came first
		key, keyErr = parseFile(keyFile, func(data []byte) (*core.Key, error) {
			return Parse(regexp.MustCompile(`(?s)-----BEGIN CERTIFICATE.*?END CERTIFICATE-----`).ReplaceAll(textfile.Decode(data), nil))
		})
	}
	if err := cmp.Or(chainErr, keyErr); err != nil {
		return nil, err
	}
	if certified, err := core.NewPublicKey("", "", chain[0].PublicKey); err != nil || !certified.Equal(key) || key.Signer() == nil {
		return nil, fmt.Errorf("%s does not hold the private key of the first certificate in %s", keyFile, certificateFile)
	}
	identity := &tls.Certificate{PrivateKey: key.Signer(), Leaf: chain[0]}
	for _, certificate := range chain {
		identity.Certificate = append(identity.Certificate, certificate.Raw)
	}
	return identity, nil
}
