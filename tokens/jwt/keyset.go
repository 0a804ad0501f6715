package jwt

import (
	"bytes"
	"crypto/x509"
	"encoding/base64"
	"encoding/json"
	"errors"

	"github.com/go-jose/go-jose/v4"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/strictjson"
)

// MarshalKeySet writes a JWK Set for publication, so it leaves symmetric keys out.
func MarshalKeySet(keys []*core.Key) ([]byte, error) {
	set := jose.JSONWebKeySet{Keys: []jose.JSONWebKey{}}
	for _, key := range keys {
		if !key.IsSecret() {
			jwk := toJOSE(key)
			if jwk.Use = "sig"; key.Algorithm().IsKeyTransport() {
				jwk.Use = "enc"
			}
			set.Keys = append(set.Keys, jwk)
		}
	}
	return json.Marshal(set)
}

// ParseKeySet returns the public signing keys of a JWK Set, and skips all others
// (RFC 7517 §5). A key whose private half has been published is worthless, and skipped too.
func ParseKeySet(data []byte) ([]core.PublishedKey, error) {
	set, err := strictjson.Parse(string(data))
	if err != nil {
		return nil, err
	}
	members, ok := set.Get("keys").Array()
	if !ok && set.Get("kty").Present() { // a lone JWK, as cku names it
		members, ok = []strictjson.Value{strictjson.Value(bytes.TrimSpace(data))}, true
	}
	if !ok {
		return nil, errors.New("a JWK Set needs an array of keys")
	}
	var keys []core.PublishedKey
	for _, member := range members {
		jwk, _ := member.Object()
		if key, err := parsePublicJWK(jwk, ""); err == nil && key.Algorithm().IsSignature() {
			keys = append(keys, core.PublishedKey{Key: key, Certificate: certificateOf(key, jwk)})
		}
	}
	return keys, nil
}

// certificateOf returns the first of x5c, if it holds key as RFC 7517 §4.7 demands.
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
	if certified, err := core.NewPublicKey("", "", certificate.PublicKey); err != nil || !certified.Equal(key) {
		return nil
	}
	return der
}
