package jwt

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"slices"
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
// JOSE has no AES-CCM, so such a key wraps a new GCM key, and so is never used in two modes.
var jweSuites = map[core.Algorithm]jweSuite{
	core.AESCCM:    {jose.A128KW, jose.A128GCM},
	core.AESCCM128: {jose.A128KW, jose.A128GCM},
	core.AESCCM256: {jose.A256KW, jose.A256GCM},
	core.A128GCM:   {jose.DIRECT, jose.A128GCM},
	core.A192GCM:   {jose.DIRECT, jose.A192GCM},
	core.A256GCM:   {jose.DIRECT, jose.A256GCM},
	core.A256KW:    {jose.A256KW, jose.A256GCM},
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
	recipient := jose.Recipient{Algorithm: suite.key, Key: key.Secret(), KeyID: key.ID()}
	return encryptTo(recipient, suite.content, contentType, plaintext)
}

func encryptTo(
	recipient jose.Recipient, cipher jose.ContentEncryption, contentType string, plaintext []byte,
) (string, error) {
	options := new(jose.EncrypterOptions).WithContentType(jose.ContentType(contentType))
	encrypter, err := jose.NewEncrypter(cipher, recipient, options)
	if err != nil {
		return "", err
	}
	encrypted, err := encrypter.Encrypt(plaintext)
	if err != nil {
		return "", err
	}
	return encrypted.CompactSerialize()
}

// decryptJWE decrypts a compact JWE with a shared key, and returns the issuer that shares the key.
func decryptJWE(ctx context.Context, compact string, trust codec.Trust) (plaintext []byte, issuer string, err error) {
	header, err := readJWEHeader(compact)
	if err != nil {
		return nil, "", codec.Malformed(err)
	}
	suite := header.suite
	algorithms := suite.algorithms()
	if len(algorithms) == 0 {
		err := fmt.Errorf("a JWE with alg %.20q and enc %.20q is not accepted", suite.key, suite.content)
		return nil, "", codec.Malformed(err)
	}
	encrypted, err := jose.ParseEncryptedCompact(compact,
		[]jose.KeyAlgorithm{suite.key}, []jose.ContentEncryption{suite.content})
	if err != nil {
		return nil, "", codec.Malformed(errors.New("the JWE's parts do not decode"))
	}
	trusted, err := trust.FindAmong(ctx, header.keyID, algorithms, func(key *core.Key) bool {
		var decryptErr error
		plaintext, decryptErr = encrypted.Decrypt(key.Secret())
		return decryptErr == nil
	})
	return plaintext, trusted.Issuer, err
}

// algorithms returns the algorithms of the shared keys that may decrypt a JWE of this suite. A key that encrypts
// directly is for one content encryption. A key that wraps is for any, since each JWE has its own content key.
func (s jweSuite) algorithms() (fitting []core.Algorithm) {
	for algorithm, own := range jweSuites {
		wrapsAlike := s.key == own.key && own.key != jose.DIRECT
		if s == own || wrapsAlike {
			fitting = append(fitting, algorithm)
		}
	}
	slices.Sort(fitting) // so that an error always names the same one
	return fitting
}

type jweHeader struct {
	keyID string
	suite jweSuite
}

// readJWEHeader reads the header, and checks that the JWE has its one canonical encoding. Another encoding of the same
// token would have another hash. go-jose alone would accept lax base64, let bytes move between the ciphertext and the
// tag, and ignore an encrypted key where there must be none.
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
	object, err := parseHeader([]byte(parts[0]), new(room))
	if err != nil {
		return jweHeader{}, err
	}
	header := fields{object: object}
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
