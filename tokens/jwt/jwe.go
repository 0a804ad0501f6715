package jwt

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/go-jose/go-jose/v4"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/b64"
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
	return encryptTo(jose.Recipient{Algorithm: suite.key, Key: key.Secret(), KeyID: key.ID()}, suite.content, contentType, plaintext)
}

func encryptTo(recipient jose.Recipient, cipher jose.ContentEncryption, contentType string, plaintext []byte) (string, error) {
	encrypter, err := jose.NewEncrypter(cipher, recipient, new(jose.EncrypterOptions).WithContentType(jose.ContentType(contentType)))
	if err != nil {
		return "", err
	}
	encrypted, err := encrypter.Encrypt(plaintext)
	if err != nil {
		return "", err
	}
	return encrypted.CompactSerialize()
}

// decryptJWE opens a compact JWE under a shared key, and says which issuer shares it.
func decryptJWE(ctx context.Context, compact string, trust codec.Trust) (plaintext []byte, issuer string, err error) {
	header, err := readJWEHeader(compact)
	if err != nil {
		return nil, "", codec.Malformed(err)
	}
	algorithm := header.suite.algorithm()
	if algorithm == "" {
		return nil, "", codec.Malformed(fmt.Errorf("a JWE with alg %.20q and enc %.20q is not accepted", header.suite.key, header.suite.content))
	}
	encrypted, err := jose.ParseEncryptedCompact(compact, []jose.KeyAlgorithm{header.suite.key}, []jose.ContentEncryption{header.suite.content})
	if err != nil {
		return nil, "", codec.Malformed(errors.New("the JWE's parts do not decode"))
	}
	trusted, err := trust.Find(ctx, header.keyID, algorithm, func(key *core.Key) bool {
		var decryptErr error
		plaintext, decryptErr = encrypted.Decrypt(key.Secret())
		return decryptErr == nil
	})
	return plaintext, trusted.Issuer, err
}

func (s jweSuite) algorithm() core.Algorithm {
	for algorithm, suite := range jweSuites {
		if suite == s {
			return algorithm
		}
	}
	return ""
}

type jweHeader struct {
	keyID string
	suite jweSuite
}

func readJWEHeader(compact string) (jweHeader, error) {
	parts := strings.SplitN(compact, ".", 5)
	// go-jose would take several spellings of one part.
	for _, part := range parts {
		if _, err := b64.Decode(part); err != nil {
			return jweHeader{}, fmt.Errorf("a part of the JWE is %w", err)
		}
	}
	header, err := parseHeader([]byte(parts[0]))
	if err != nil {
		return jweHeader{}, err
	}
	if header.has("zip") {
		return jweHeader{}, errors.New("a compressed JWE is not accepted") // RFC 8725 §3.6
	}
	read := jweHeader{header.text("kid"), jweSuite{jose.KeyAlgorithm(header.text("alg")), jose.ContentEncryption(header.text("enc"))}}
	// go-jose would let bytes move from the ciphertext into the tag, and ignores a key where there is to be none. Either changes a token's hash.
	const tagLetters = 22
	if isDirect := read.suite.key == jose.DIRECT || read.suite.key == jose.ECDH_ES; len(parts) != 5 || len(parts[4]) != tagLetters || isDirect && parts[1] != "" {
		header.fail(errors.New("a JWE has five parts, a tag of 128 bits, and an encrypted key only if its alg makes one"))
	}
	return read, header.err
}
