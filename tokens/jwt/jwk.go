package jwt

import (
	"cmp"
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/go-jose/go-jose/v4"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/wire/strictjson"
	"github.com/edgeauth/edgeauth/tokens/internal/codec"
)

// ParseKey reads and validates a public, private or symmetric JWK (RFC 7517) from a key file or an issuer.
// It also accepts base64 with padding or with the plain alphabet, EC numbers with leading zeros added or
// left out, and SPIFFE's use "jwt-svid". For a key in a request, use [ParseConfirmation].
func ParseKey(data []byte) (*core.Key, error) {
	object, err := strictjson.Parse(string(data))
	if err != nil {
		return nil, err
	}
	return parseAnyJWK(normalizeJWK(object))
}

// parseStrictKey is like ParseKey, but accepts only the standard encoding.
func parseStrictKey(data []byte) (*core.Key, error) {
	object, err := strictjson.Parse(string(data))
	if err != nil {
		return nil, err
	}
	return parseAnyJWK(object)
}

// parseAnyJWK reads a public, private or symmetric key.
func parseAnyJWK(object strictjson.Object) (*core.Key, error) {
	key, err := parseJWK(object, "")
	if err != nil {
		return nil, err
	}
	if key.IsSecret() || !object.Get("d").Present() {
		return key, nil
	}
	members := make(map[string]json.RawMessage, len(object))
	for _, member := range object {
		members[member.Name] = json.RawMessage(member.Value)
	}
	data, err := json.Marshal(members)
	if err != nil {
		return nil, err
	}
	var private jose.JSONWebKey
	if err := private.UnmarshalJSON(data); err != nil {
		return nil, errors.New("the JWK's private members are malformed, or do not fit its public ones")
	}
	signer, ok := private.Key.(crypto.Signer)
	if !ok {
		return nil, errors.New("the JWK's private key cannot sign")
	}
	if _, isEC := signer.(*ecdsa.PrivateKey); isEC { // go-jose does not check that d belongs to x and y
		jwk := fields{object: object}
		parts := codec.PrivateParts{D: jwk.bytes("d")}
		if signer, err = parts.Signer(key.Public()); err != nil {
			return nil, err
		}
	}
	return core.NewPrivateKey(key.ID(), key.Algorithm(), signer)
}

// parsePublicJWK reads a key that a token or a proof carries unencrypted.
func parsePublicJWK(object strictjson.Object, algorithm core.Algorithm) (*core.Key, error) {
	jwk := fields{object: object}
	if slices.ContainsFunc([]string{"d", "p", "q", "dp", "dq", "qi", "oth", "k"}, jwk.has) {
		return nil, errors.New("jwk must be a public key, and holds a private or symmetric one")
	}
	return parseJWK(object, algorithm)
}

// parseJWK ignores private members. If algorithm is set, the key must be usable with it.
func parseJWK(object strictjson.Object, algorithm core.Algorithm) (*core.Key, error) {
	jwk := fields{object: object}
	jwk.require("kty")
	id := jwk.text("kid")
	keyType := jwk.text("kty")
	declared := jwk.algorithm()
	if declared != "" && algorithm != "" && declared != algorithm {
		jwk.fail(fmt.Errorf("the key is for %s, not %s", declared, algorithm))
	}
	algorithm = cmp.Or(algorithm, declared)
	if keyType == "oct" {
		material := jwk.bytes("k")
		if jwk.err != nil {
			return nil, jwk.err
		}
		return core.NewSecretKey(id, algorithm, material)
	}
	use := jwk.text("use")
	if use == "enc" && algorithm == "" {
		algorithm = defaultKeyTransport(keyType)
	}
	useFits := use == "" || use == "sig" && !algorithm.IsKeyTransport() || use == "enc" && algorithm.IsKeyTransport()
	if !useFits {
		jwk.fail(fmt.Errorf("the key's use %.20q does not fit its algorithm", use))
	}
	public, err := jwk.publicKey(keyType)
	jwk.fail(err)
	if jwk.err != nil {
		return nil, jwk.err
	}
	return core.NewPublicKey(id, algorithm, public)
}

// defaultKeyTransport returns the algorithm for an encryption key that names none.
func defaultKeyTransport(keyType string) core.Algorithm {
	if keyType == "RSA" {
		return core.RSAOAEP256
	}
	return core.ECDHESA256KW
}

// ParseAlgorithm returns the signature or MAC algorithm of a JOSE name, or "".
//
// Deprecated: Exported only for edgeauth's own packages. It keeps working, but new code should not need it.
func ParseAlgorithm(name string) core.Algorithm { return signatureAlgorithms[name] }

func (f *fields) algorithm() core.Algorithm {
	switch name := f.text("alg"); {
	case signatureAlgorithms[name] != "":
		return signatureAlgorithms[name]
	case name == string(jose.A128KW):
		return core.AESCCM
	case name == "" || core.Algorithm(name).IsCipher() || core.Algorithm(name).IsKeyTransport():
		return core.Algorithm(name)
	default:
		f.fail(fmt.Errorf("the key's alg %.20q is not supported", name))
		return ""
	}
}

func (f *fields) publicKey(keyType string) (crypto.PublicKey, error) {
	switch curve := f.text("crv"); {
	case keyType == "EC" && curve == "P-256":
		return codec.ECPoint(elliptic.P256(), f.bytes("x"), f.bytes("y"))
	case keyType == "EC" && curve == "P-384":
		return codec.ECPoint(elliptic.P384(), f.bytes("x"), f.bytes("y"))
	case keyType == "OKP" && curve == "Ed25519":
		return ed25519.PublicKey(f.bytes("x")), nil
	case keyType == "RSA":
		return codec.RSAKey(f.bytes("n"), f.bytes("e"))
	default:
		return nil, fmt.Errorf("kty %.20q with crv %.20q is none of P-256, P-384, Ed25519 and RSA", keyType, curve)
	}
}

// MarshalKey writes the public half of an asymmetric key, or a whole symmetric key, as a JWK.
func MarshalKey(key *core.Key) ([]byte, error) { return toJOSE(key).MarshalJSON() }

func toJOSE(key *core.Key) jose.JSONWebKey {
	jwk := jose.JSONWebKey{Key: key.Public(), KeyID: key.ID(), Algorithm: joseName(key.Algorithm())}
	if key.IsSecret() {
		jwk.Key = key.Secret()
	}
	switch key.Algorithm() {
	case core.AESCCM:
		jwk.Algorithm = string(jose.A128KW)
	case core.PSK, core.HS256Truncated:
		jwk.Algorithm = ""
	}
	return jwk
}
