package jwt

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/go-jose/go-jose/v4"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/tokens/internal/codec"
)

// A jweSuite is how a JWE uses a shared key.
type jweSuite struct {
	key     jose.KeyAlgorithm
	content jose.ContentEncryption
}

// JOSE has no AES-CCM, so such a key wraps a fresh GCM key instead of encrypting in two modes.
var jweSuites = map[core.Algorithm]jweSuite{
	core.AESCCM:  {jose.A128KW, jose.A128GCM},
	core.A128GCM: {jose.DIRECT, jose.A128GCM},
	core.A192GCM: {jose.DIRECT, jose.A192GCM},
	core.A256GCM: {jose.DIRECT, jose.A256GCM},
}

func encryptJWE(plaintext []byte, contentType string, key *core.Key) (string, error) {
	if key == nil || !key.Algorithm().IsCipher() {
		return "", errors.New("there is no encryption key for the resource server")
	}
	suite := jweSuites[key.Algorithm()]
	recipient := jose.Recipient{Algorithm: suite.key, Key: key.Secret(), KeyID: key.ID()}
	encrypter, err := jose.NewEncrypter(suite.content, recipient, new(jose.EncrypterOptions).WithContentType(jose.ContentType(contentType)))
	if err != nil {
		return "", err
	}
	encrypted, err := encrypter.Encrypt(plaintext)
	if err != nil {
		return "", err
	}
	return encrypted.CompactSerialize()
}

func decryptJWE(ctx context.Context, compact string, trust codec.Trust) (plaintext []byte, err error) {
	keyID, algorithm, err := readJWEHeader(compact)
	if err != nil {
		return nil, codec.Malformed(err)
	}
	suite := jweSuites[algorithm]
	encrypted, err := jose.ParseEncryptedCompact(compact, []jose.KeyAlgorithm{suite.key}, []jose.ContentEncryption{suite.content})
	if err != nil {
		return nil, codec.Malformed(errors.New("the JWE's parts do not decode"))
	}
	_, err = trust.Find(ctx, keyID, algorithm, func(key *core.Key) bool {
		var decryptErr error
		plaintext, decryptErr = encrypted.Decrypt(key.Secret())
		return decryptErr == nil
	})
	return plaintext, err
}

func readJWEHeader(compact string) (keyID string, algorithm core.Algorithm, err error) {
	encoded, _, _ := strings.Cut(compact, ".")
	header, err := parseHeader([]byte(encoded))
	if err != nil {
		return "", "", err
	}
	if header.has("zip") {
		return "", "", errors.New("a compressed JWE is not accepted") // RFC 8725 §3.6
	}
	keyID = header.text("kid")
	named := jweSuite{jose.KeyAlgorithm(header.text("alg")), jose.ContentEncryption(header.text("enc"))}
	for algorithm, suite := range jweSuites {
		if suite == named {
			return keyID, algorithm, header.err
		}
	}
	return "", "", fmt.Errorf("a JWE with alg %.20q and enc %.20q is not accepted", named.key, named.content)
}
