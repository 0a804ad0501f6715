package jwt

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"strings"

	"github.com/go-jose/go-jose/v4"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/wire/b64"
	"github.com/edgeauth/edgeauth/tokens/internal/codec"
)

// A jweSuite is how a JWE uses a shared key.
type jweSuite struct {
	key     jose.KeyAlgorithm
	content jose.ContentEncryption
}

// jweSuites are what each kind of key encrypts with.
// JOSE has no AES-CCM, so such a key wraps a fresh GCM key instead of encrypting in two modes.
var jweSuites = map[core.Algorithm]jweSuite{
	core.AESCCM:  {jose.A128KW, jose.A128GCM},
	core.A128GCM: {jose.DIRECT, jose.A128GCM},
	core.A192GCM: {jose.DIRECT, jose.A192GCM},
	core.A256GCM: {jose.DIRECT, jose.A256GCM},
	core.A256KW:  {jose.A256KW, jose.A256GCM},
}

// tagBytes has the content encryptions that are read, each with the length of its tag (RFC 7518 §5.2, §5.3).
var tagBytes = map[jose.ContentEncryption]int{
	jose.A128GCM:       16,
	jose.A192GCM:       16,
	jose.A256GCM:       16,
	jose.A128CBC_HS256: 16,
	jose.A256CBC_HS512: 32,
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

// algorithm returns that of the shared keys which may open such a JWE, or "". A key that encrypts directly
// serves one content encryption. A key that wraps serves any, since each JWE has a content key of its own.
func (s jweSuite) algorithm() core.Algorithm {
	for algorithm, own := range jweSuites {
		if s == own || s.key == own.key && own.key != jose.DIRECT {
			return algorithm
		}
	}
	return ""
}

type jweHeader struct {
	keyID string
	suite jweSuite
}

// readJWEHeader also holds the JWE to one spelling, since any other would change a token's hash. go-jose would
// take lax base64, let bytes move between the ciphertext and the tag, and ignore a key where there is to be none.
func readJWEHeader(compact string) (jweHeader, error) {
	parts := strings.SplitN(compact, ".", 5)
	if len(parts) != 5 {
		return jweHeader{}, errors.New("a JWE has five parts")
	}
	for _, part := range parts {
		if _, err := b64.Decode(part); err != nil {
			return jweHeader{}, fmt.Errorf("a part of the JWE is %w", err)
		}
	}
	header, err := parseHeader([]byte(parts[0]))
	if err != nil {
		return jweHeader{}, err
	}
	keyID := header.text("kid")
	suite := jweSuite{jose.KeyAlgorithm(header.text("alg")), jose.ContentEncryption(header.text("enc"))}
	wantedTagBytes, isKnown := tagBytes[suite.content]
	isDirect := suite.key == jose.DIRECT || suite.key == jose.ECDH_ES
	hasEncryptedKey := parts[1] != ""
	switch {
	case header.err != nil:
		return jweHeader{}, header.err
	case header.has("zip"):
		return jweHeader{}, errors.New("a compressed JWE is not accepted") // RFC 8725 §3.6
	case !isKnown:
		return jweHeader{}, fmt.Errorf("a JWE with enc %.20q is not accepted", suite.content)
	case len(parts[4]) != base64.RawURLEncoding.EncodedLen(wantedTagBytes):
		return jweHeader{}, fmt.Errorf("a JWE with enc %s has a tag of %d bits", suite.content, wantedTagBytes*8)
	case hasEncryptedKey == isDirect:
		return jweHeader{}, errors.New("a JWE has an encrypted key if and only if its alg makes one")
	}
	return jweHeader{keyID: keyID, suite: suite}, nil
}
