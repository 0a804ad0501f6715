package jwt

import (
	"crypto/x509"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/go-jose/go-jose/v4"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/wire/strictjson"
)

// MarshalKeySet writes a JWK Set for publication, so it leaves symmetric keys out.
func MarshalKeySet(keys []*core.Key) ([]byte, error) {
	set := jose.JSONWebKeySet{Keys: []jose.JSONWebKey{}}
	for _, key := range keys {
		if key.IsSecret() {
			continue
		}
		jwk := toJOSE(key)
		jwk.Use = "sig"
		if key.Algorithm().IsKeyTransport() {
			jwk.Use = "enc"
		}
		set.Keys = append(set.Keys, jwk)
	}
	return json.Marshal(set)
}

// ParseKeySet returns the public signing keys of a JWK Set from a key file or an issuer, and skips all
// others (RFC 7517 §5). It accepts the same encodings that [ParseKey] does. A key whose private half has been
// published is worthless, and skipped too.
func ParseKeySet(data []byte) ([]core.PublishedKey, error) {
	keys, _, err := ParseIssuerKeySet(data)
	return keys, err
}

// ParseIssuerKeySet is like [ParseKeySet], and also says which keys it skipped, and why.
// It explains the first 16 of them, and counts the rest.
//
// It is meant for the other packages of this module.
func ParseIssuerKeySet(data []byte) (keys []core.PublishedKey, skipped []string, err error) {
	jwks, err := splitKeySet(data)
	if err != nil {
		return nil, nil, err
	}
	for i, jwk := range jwks {
		jwks[i] = normalizeJWK(jwk)
	}
	keys, skipped = signingKeys(jwks)
	return keys, skipped, nil
}

// ParseClientKeySet is like [ParseIssuerKeySet], for a set that a client sends or publishes.
// It skips a key that is not encoded as the RFCs require.
//
// It is meant for the other packages of this module.
func ParseClientKeySet(data []byte) (keys []core.PublishedKey, skipped []string, err error) {
	jwks, err := splitKeySet(data)
	if err != nil {
		return nil, nil, err
	}
	keys, skipped = signingKeys(jwks)
	return keys, skipped, nil
}

// splitKeySet returns the keys of a JWK Set. It also accepts a single JWK, which is what a cku URL serves. A key that
// is not a JSON object is returned empty.
func splitKeySet(data []byte) ([]strictjson.Object, error) {
	set, err := strictjson.Parse(string(data))
	if err != nil {
		return nil, err
	}
	members, isSet := set.Get("keys").Array()
	if !isSet && set.Get("kty").Present() {
		return []strictjson.Object{set}, nil
	}
	if !isSet {
		return nil, errors.New("a JWK Set needs an array of keys")
	}
	jwks := make([]strictjson.Object, len(members))
	for i, member := range members {
		jwks[i], _ = member.Object()
	}
	return jwks, nil
}

// signingKeys returns the keys that verify signatures, and the reasons for skipping the others.
func signingKeys(jwks []strictjson.Object) (keys []core.PublishedKey, skipped []string) {
	const maxReasons = 16 // they go to the log, and the set's author chooses their number
	for i, jwk := range jwks {
		key, err := parseSigningJWK(jwk)
		if err == nil {
			keys = append(keys, core.PublishedKey{Key: key, Certificate: certificateOf(key, jwk)})
			continue
		}
		if len(skipped) < maxReasons {
			id, _ := jwk.Get("kid").Text()
			skipped = append(skipped, fmt.Sprintf("key %d (kid %.64q): %v", i+1, id, err))
		}
	}
	if unexplained := len(jwks) - len(keys) - len(skipped); unexplained > 0 {
		skipped = append(skipped, fmt.Sprintf("and %d more keys", unexplained))
	}
	return keys, skipped
}

func parseSigningJWK(jwk strictjson.Object) (*core.Key, error) {
	key, err := parsePublicJWK(jwk, "")
	if err != nil {
		return nil, err
	}
	if !key.Algorithm().IsSignature() {
		return nil, errors.New("the key is for encryption, not for signatures")
	}
	return key, nil
}

// certificateOf returns the first certificate of x5c if it is for key (RFC 7517 §4.7), and otherwise nil.
func certificateOf(key *core.Key, jwk strictjson.Object) []byte {
	chain := (&fields{object: jwk}).texts("x5c")
	if len(chain) == 0 {
		return nil
	}
	der, err := base64.StdEncoding.DecodeString(chain[0])
	if err != nil {
		return nil
	}
	certificate, err := x509.ParseCertificate(der)
	if err != nil {
		return nil
	}
	certified, err := core.NewPublicKey("", "", certificate.PublicKey)
	if err != nil || !certified.Equal(key) {
		return nil
	}
	return der
}
