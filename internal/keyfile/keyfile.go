// Package keyfile reads the files of keys, certificates and credentials that users hand in.
// It tells each format by the content.
package keyfile

import (
	"bytes"
	"crypto"
	"crypto/x509"
	"encoding/base64"
	"encoding/json"
	"encoding/pem"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/strictcbor"
	"github.com/edgeauth/edgeauth/internal/textfile"
	"github.com/edgeauth/edgeauth/tokens/cwt"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

// Read returns the one key of a file.
func Read(path string) (*core.Key, error) { return parseFile(path, Parse) }

// ReadAll is Read that also takes a JWK Set of many, and all keys of a resource server's credentials.
func ReadAll(path string) ([]*core.Key, error) { return parseFile(path, ParseAll) }

// ParseAll is ReadAll for the content of a file.
func ParseAll(data []byte) (keys []*core.Key, _ error) {
	text := textfile.Decode(data)
	set, _ := jwt.ParseKeySet(text)
	for _, member := range set {
		keys = append(keys, member.Key)
	}
	if len(keys) > 0 {
		return keys, nil
	}
	var credentials struct {
		Key       json.RawMessage   `json:"key"`
		MACKey    json.RawMessage   `json:"mac_key"`
		IssuerKey json.RawMessage   `json:"issuer_key"`
		OldKeys   []json.RawMessage `json:"old_keys"`
	}
	parts := []json.RawMessage{data}
	if json.Unmarshal(text, &credentials) == nil && credentials.Key != nil {
		parts = slices.DeleteFunc(append(credentials.OldKeys, credentials.Key, credentials.MACKey, credentials.IssuerKey), func(jwk json.RawMessage) bool { return jwk == nil })
	}
	for _, part := range parts {
		key, err := Parse(part)
		if err != nil {
			return nil, err
		}
		keys = append(keys, key)
	}
	return keys, nil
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

// Parse is Read for the content of a file.
func Parse(data []byte) (*core.Key, error) {
	if strictcbor.Value(data).IsMap() {
		return cwt.ParsePrivateKey(data)
	}
	switch text := bytes.TrimSpace(textfile.Decode(data)); {
	case bytes.HasPrefix(text, []byte("{")):
		return parseJSONKey(text)
	case bytes.Contains(text, []byte("-----BEGIN")):
		return parsePEMKey(text)
	case bytes.Contains(text, []byte("BEGIN SSH2 PUBLIC KEY")), bytes.HasPrefix(text, []byte("PuTTY-User-Key-File")):
		return nil, errors.New("this is an RFC 4716 or PuTTY key; convert it with: ssh-keygen -i -f FILE, or puttygen FILE -O private-openssh-new -o NEW")
	case sshLine().Match(text):
		lines := sshLine().FindAllSubmatch(text, 2)
		if len(lines) > 1 {
			return nil, errors.New("it holds several OpenSSH keys; give a file with one")
		}
		return parseSSHPublic(lines[0][1])
	default: // the body of a PEM block, as it stands in a cell or a setting
		if der, err := base64.StdEncoding.AppendDecode(nil, bytes.Join(bytes.Fields(text), nil)); err == nil {
			return parseDERKey(der)
		}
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
			return nil, errors.New("the key is encrypted; decrypt a copy with: openssl pkey -in FILE, adding -pubout if the public half will do")
		case block.Type == openSSHBlock:
			return parseSSHPrivate(block.Bytes)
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
	return nil, errors.New("this is no P-256, P-384, Ed25519 or RSA key in PEM, DER, JWK, COSE_Key or OpenSSH form")
}
