package main

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"strings"

	"github.com/go-jose/go-jose/v4"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/wire/b64"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

const jweParts = 5

func inspectJOSE(ctx context.Context, token string, keys keyLoader) (*inspection, error) {
	parts := strings.Split(token, ".")
	header := decodeJSONPart(parts[0])
	if header == nil {
		return nil, errors.New("the header is not a JSON object in base64url")
	}
	found := &inspection{Format: core.JWT, Protection: "JWS", Bytes: len(token), Header: hideSecrets(header)}
	found.checkForm(ctx, jwt.Codec{}, []byte(token))
	encrypted := len(parts) == jweParts
	if encrypted {
		found.Protection = "JWE"
		signed, err := decryptJOSE(token, keys)
		if err != nil {
			return nil, err
		}
		if signed == nil {
			found.locked = true
			return found, nil
		}
		parts = strings.Split(string(signed), ".")
		if len(parts) != 3 || decodeJSONPart(parts[0]) == nil {
			found.addProblem("the JWE does not hold a signed JWT")
			return found, nil
		}
		found.Protection = "JWE of JWS"
		found.checkForm(ctx, jwt.Codec{}, signed)
	}
	claims := decodeJSONPart(parts[1])
	if claims == nil {
		found.addProblem("the payload is not a JSON object in base64url")
		return found, nil
	}
	found.Claims = hideSecrets(claims)
	return found, found.checkJWTClaims(ctx, claims, encrypted)
}

// decodeJSONPart also takes padding and plain base64. It returns nil unless the part is a JSON object.
func decodeJSONPart(part string) json.RawMessage {
	text, err := base64.RawURLEncoding.DecodeString(strings.NewReplacer("+", "-", "/", "_", "=", "").Replace(part))
	if _, isObject := jsonMembers(text); err != nil || !isObject {
		return nil
	}
	return text
}

// decryptJOSE returns nil if no key fits.
func decryptJOSE(token string, keys keyLoader) ([]byte, error) {
	encrypted, parseErr := jose.ParseEncryptedCompact(token,
		[]jose.KeyAlgorithm{jose.A128KW, jose.A256KW, jose.DIRECT},
		[]jose.ContentEncryption{jose.A128GCM, jose.A192GCM, jose.A256GCM, jose.A128CBC_HS256, jose.A256CBC_HS512})
	return withAnyKey(keys, func(secret []byte) ([]byte, error) {
		if parseErr != nil {
			return nil, parseErr
		}
		return encrypted.Decrypt(secret)
	})
}

// checkJWTClaims has the codec read the claims. It reads none before their signature has verified, so they are
// signed again, and encrypted if they were, with keys that are made for this call.
func (i *inspection) checkJWTClaims(ctx context.Context, claims []byte, encrypted bool) error {
	signing, encryption, err := temporaryKeys()
	if err != nil {
		return err
	}
	header := `{"alg":"HS256","typ":"at+jwt","kid":"` + signing.ID() + `"}`
	covered := []byte(b64.Encode([]byte(header)) + "." + b64.Encode(claims))
	signature, err := signing.Sign(covered)
	if err != nil {
		return err
	}
	token := []byte(string(covered) + "." + b64.Encode(signature))
	if encrypted {
		if token, err = encryptJOSE(token, encryption); err != nil {
			return err
		}
	}
	i.checkForm(ctx, jwt.Codec{}, token, signing, encryption)
	return nil
}

func encryptJOSE(plaintext []byte, key *core.Key) ([]byte, error) {
	recipient := jose.Recipient{Algorithm: jose.DIRECT, Key: key.Secret(), KeyID: key.ID()}
	encrypter, err := jose.NewEncrypter(jose.A128GCM, recipient, nil)
	if err != nil {
		return nil, err
	}
	encrypted, err := encrypter.Encrypt(plaintext)
	if err != nil {
		return nil, err
	}
	compact, err := encrypted.CompactSerialize()
	return []byte(compact), err
}
