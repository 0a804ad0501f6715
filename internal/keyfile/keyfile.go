// Package keyfile reads the files of keys, certificates and credentials that users hand in.
// It tells each format by the content.
package keyfile

import (
	"bytes"
	"crypto"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"errors"
	"fmt"
	"strings"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/strictcbor"
	"github.com/edgeauth/edgeauth/internal/textfile"
	"github.com/edgeauth/edgeauth/tokens/cwt"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

// Read returns the one key of a file.
func Read(path string) (*core.Key, error) { return parseFile(path, parseKey) }

// ReadAll is Read that also takes a JWK Set of many.
func ReadAll(path string) ([]*core.Key, error) {
	return parseFile(path, func(data []byte) (keys []*core.Key, _ error) {
		set, _ := jwt.ParseKeySet(textfile.Decode(data))
		for _, member := range set {
			keys = append(keys, member.Key)
		}
		if len(keys) > 0 {
			return keys, nil
		}
		key, err := parseKey(data)
		return []*core.Key{key}, err
	})
}

// ForEncryption gives a key that names no algorithm of key transport the usual one of its type.
func ForEncryption(key *core.Key) (*core.Key, error) {
	algorithm := core.ECDHESA256KW
	switch own := key.Algorithm(); {
	case own.IsKeyTransport():
		return key, nil
	case own == core.RS256 || own == core.PS256:
		algorithm = core.RSAOAEP256
	case own != core.ES256 && own != core.ES384:
		return nil, errors.New("an encryption key must be a P-256, P-384 or RSA key")
	}
	if key.Signer() != nil {
		return core.NewPrivateKey(key.ID(), algorithm, key.Signer())
	}
	return core.NewPublicKey(key.ID(), algorithm, key.Public())
}

func parseKey(data []byte) (*core.Key, error) {
	if strictcbor.Value(data).IsMap() {
		return cwt.ParseKey(data)
	}
	switch text := bytes.TrimSpace(textfile.Decode(data)); {
	case bytes.HasPrefix(text, []byte("{")):
		return parseJSONKey(text)
	case bytes.HasPrefix(text, []byte("ssh-")), bytes.HasPrefix(text, []byte("ecdsa-sha2-")), bytes.Contains(text, []byte("BEGIN OPENSSH")):
		return nil, errors.New("this is an OpenSSH key; convert an ECDSA or RSA one with: ssh-keygen -e -m PKCS8 -f FILE")
	case bytes.Contains(text, []byte("-----BEGIN")):
		return parsePEMKey(text)
	}
	return parseDERKey(data)
}

// parseJSONKey takes a JWK, a JWK Set of one, or what "resource add --json" printed.
func parseJSONKey(text []byte) (*core.Key, error) {
	var wrapper struct {
		Keys []json.RawMessage `json:"keys"`
		Key  json.RawMessage   `json:"key"`
	}
	switch {
	case json.Unmarshal(text, &wrapper) != nil:
	case len(wrapper.Keys) > 1:
		return nil, fmt.Errorf("the JWK Set has %d keys; give a file with one", len(wrapper.Keys))
	case len(wrapper.Keys) == 1:
		text = wrapper.Keys[0]
	case wrapper.Key != nil:
		text = wrapper.Key
	}
	return jwt.ParseKey(text)
}

// parsePEMKey skips what OpenSSL writes before a key, and of a chain takes the first certificate.
func parsePEMKey(text []byte) (*core.Key, error) {
	rest := unindent(text)
	for {
		var block *pem.Block
		switch block, rest = pem.Decode(rest); {
		case block == nil:
			return nil, errors.New("no whole PEM block holds a key; was it cut off, or were its lines joined?")
		case strings.Contains(block.Type+block.Headers["Proc-Type"], "ENCRYPTED"):
			return nil, errors.New("the key is encrypted; get its public half with: openssl pkey -pubout -in FILE")
		case strings.HasSuffix(block.Type, "KEY") || block.Type == "CERTIFICATE":
			return parseDERKey(block.Bytes)
		}
	}
}

func parseDERKey(der []byte) (*core.Key, error) {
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
	if certificate, err := x509.ParseCertificate(der); err == nil {
		return core.NewPublicKey("", "", certificate.PublicKey)
	}
	return nil, errors.New("this is no P-256, P-384, Ed25519 or RSA key in PEM, DER, JWK or COSE_Key form")
}
