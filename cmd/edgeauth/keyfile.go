package main

import (
	"bytes"
	"crypto"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/strictcbor"
	"github.com/edgeauth/edgeauth/internal/textfile"
	"github.com/edgeauth/edgeauth/tokens/cwt"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

// readKeyFile tells the format by the content.
func readKeyFile(path string) (*core.Key, error) {
	data, err := readSmallFile(path)
	if err != nil {
		return nil, err
	}
	key, err := parseKey(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return key, nil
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
	rest := regexp.MustCompile(`(?m)^[ \t]+`).ReplaceAll(text, nil)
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
