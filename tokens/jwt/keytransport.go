package jwt

import (
	"errors"
	"fmt"

	"github.com/go-jose/go-jose/v4"

	"github.com/edgeauth/edgeauth/core"
)

// jwkType is the content type of an encrypted JWK (RFC 7517 §7).
const jwkType = "jwk+json"

// MarshalPrivateKey is like [MarshalKey], and also writes the private members.
func MarshalPrivateKey(key *core.Key) ([]byte, error) {
	jwk := toJOSE(key)
	if !key.IsSecret() {
		jwk.Key = key.Signer()
	}
	return jwk.MarshalJSON()
}

// EncryptKey returns the private JWK of key as a compact JWE. The recipient must be a public key with a key transport
// algorithm.
//
// Deprecated: Exported only for edgeauth's own packages. It keeps working, but new code should not need it.
func EncryptKey(key, recipient *core.Key) (string, error) {
	if !recipient.Algorithm().IsKeyTransport() {
		return "", fmt.Errorf("%v is not for encryption", recipient)
	}
	jwk, err := MarshalPrivateKey(key)
	if err != nil {
		return "", err
	}
	to := jose.Recipient{
		Algorithm: jose.KeyAlgorithm(recipient.Algorithm()),
		Key:       recipient.Public(),
		KeyID:     recipient.ID(),
	}
	return encryptTo(to, jose.A256GCM, jwkType, jwk)
}

// DecryptKey undoes EncryptKey, with the recipient's private key.
//
// Deprecated: Exported only for edgeauth's own packages. It keeps working, but new code should not need it.
func DecryptKey(compact string, recipient *core.Key) (*core.Key, error) {
	jwk, err := decryptFor(recipient, compact)
	if err != nil {
		return nil, err
	}
	return parseStrictKey(jwk)
}

func decryptFor(recipient *core.Key, compact string) ([]byte, error) {
	if _, err := readJWEHeader(compact); err != nil {
		return nil, err
	}
	encrypted, err := jose.ParseEncryptedCompact(compact, []jose.KeyAlgorithm{jose.KeyAlgorithm(recipient.Algorithm())},
		[]jose.ContentEncryption{jose.A128GCM, jose.A256GCM, jose.A128CBC_HS256, jose.A256CBC_HS512})
	if err != nil {
		return nil, fmt.Errorf("the JWE is malformed, or is not for %s", recipient.Algorithm())
	}
	plaintext, err := encrypted.Decrypt(recipient.Signer())
	if err != nil {
		return nil, errors.New("the JWE does not decrypt under this key")
	}
	return plaintext, nil
}
