package jwt

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/go-jose/go-jose/v4"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/wire/b64"
	"github.com/edgeauth/edgeauth/internal/wire/strictjson"
)

// signatureAlgorithms has both names of Ed25519 (RFC 9864 §2.2).
var signatureAlgorithms = map[string]core.Algorithm{
	"ES256":   core.ES256,
	"ES384":   core.ES384,
	"EdDSA":   core.Ed25519,
	"Ed25519": core.Ed25519,
	"RS256":   core.RS256,
	"PS256":   core.PS256,
	"HS256":   core.HS256,
}

// joseName gives Ed25519 its older name, which every verifier knows.
func joseName(algorithm core.Algorithm) string {
	if algorithm == core.Ed25519 {
		return string(jose.EdDSA)
	}
	return string(algorithm)
}

// A jws is a compact JWS (RFC 7515 §7.1) whose signature has not been checked.
type jws struct {
	algorithm core.Algorithm
	keyID     string
	mediaType string
	jwk       strictjson.Value
	signed    []byte
	payload   string
	signature []byte
}

// A room holds the members of a usual JSON object. On the stack, it saves an allocation.
type room [12]strictjson.Member

func parseJWS(compact []byte) (jws, error) {
	encodedHeader, rest, _ := bytes.Cut(compact, []byte("."))
	encodedPayload, encodedSignature, hasThreeParts := bytes.Cut(rest, []byte("."))
	if !hasThreeParts || bytes.IndexByte(encodedSignature, '.') >= 0 {
		return jws{}, errors.New("a compact JWS has three parts")
	}
	header, err := parseHeader(encodedHeader, new(room))
	if err != nil {
		return jws{}, err
	}
	payload, err := b64.DecodeText(encodedPayload)
	if err != nil {
		return jws{}, fmt.Errorf("the payload is %w", err)
	}
	signature, err := b64.Decode(encodedSignature)
	if err != nil {
		return jws{}, fmt.Errorf("the signature is %w", err)
	}
	var read fields
	alg := header.Get("alg")
	read.requireValue("alg", alg)
	name := read.asText("alg", alg)
	parsed := jws{
		algorithm: signatureAlgorithms[name],
		keyID:     read.asText("kid", header.Get("kid")),
		mediaType: read.asText("typ", header.Get("typ")),
		jwk:       header.Get("jwk"),
		signed:    compact[:len(encodedHeader)+1+len(encodedPayload)],
		payload:   payload,
		signature: signature,
	}
	if parsed.algorithm == "" {
		read.fail(fmt.Errorf("alg %.20q is not accepted", name))
	}
	return parsed, read.err
}

// parseHeader reads the first part of a JWS or a JWE.
func parseHeader(encoded []byte, into *room) (strictjson.Object, error) {
	text, err := b64.DecodeText(encoded)
	if err != nil {
		return nil, fmt.Errorf("the header is %w", err)
	}
	object, err := strictjson.ParseInto(into[:0], text)
	if err != nil {
		return nil, fmt.Errorf("the header: %w", err)
	}
	if object.Get("crit").Present() {
		return nil, errors.New("crit names an extension that is not understood") // RFC 7515 §4.1.11
	}
	return object, nil
}

// checkType prevents the use of a JWS for another purpose than its own (RFC 8725 §3.11).
func (j *jws) checkType(want string) error {
	if j.mediaType != want && j.normalType() != want {
		return fmt.Errorf("typ is %.40q, and must be %s", j.mediaType, want)
	}
	return nil
}

// normalType returns typ in lower case and without "application/" (RFC 7515 §4.1.9).
func (j *jws) normalType() string {
	return strings.TrimPrefix(strings.ToLower(j.mediaType), "application/")
}

func (j *jws) claims(into *room) (strictjson.Object, error) {
	object, err := strictjson.ParseInto(into[:0], j.payload)
	if err != nil {
		return nil, fmt.Errorf("the payload: %w", err)
	}
	return object, nil
}

// issuerOf returns "" if the payload names no issuer.
func issuerOf(payload string) string {
	object, _ := strictjson.Parse(payload)
	issuer, _ := object.Get("iss").Text()
	return issuer
}

// signJWS returns a compact JWS. Its header names the key by kid, and also holds the public key if embedKey is set.
func signJWS[Claims any](key *core.Key, mediaType string, embedKey bool, claims Claims) ([]byte, error) {
	if key == nil || signatureAlgorithms[string(key.Algorithm())] == "" {
		return nil, fmt.Errorf("%v cannot sign a JWT", key)
	}
	payload, err := json.Marshal(claims)
	if err != nil {
		return nil, err
	}
	options := (&jose.SignerOptions{EmbedJWK: embedKey}).WithType(jose.ContentType(mediaType))
	if key.ID() != "" {
		options.WithHeader("kid", key.ID())
	}
	keySigner := joseSigner{key}
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: keySigner.Algs()[0], Key: keySigner}, options)
	if err != nil {
		return nil, err
	}
	signed, err := signer.Sign(payload)
	if err != nil {
		return nil, err
	}
	compact, err := signed.CompactSerialize()
	return []byte(compact), err
}

// signAccessToken is a faster signJWS for access tokens, which a server signs far more often than anything else.
// go-jose would add a third to the cost of the signature.
func signAccessToken(key *core.Key, claims accessTokenClaims) ([]byte, error) {
	if key == nil || signatureAlgorithms[string(key.Algorithm())] == "" {
		return nil, fmt.Errorf("%v cannot sign a JWT", key)
	}
	header, err := json.Marshal(struct {
		Algorithm string `json:"alg"`
		KeyID     string `json:"kid,omitempty"`
		Type      string `json:"typ"`
	}{joseName(key.Algorithm()), key.ID(), accessTokenType})
	if err != nil {
		return nil, err
	}
	payload, err := json.Marshal(&claims)
	if err != nil {
		return nil, err
	}
	compact := make([]byte, 0, (len(header)+len(payload))*4/3+96)
	compact = b64.AppendEncoded(compact, header)
	compact = append(compact, '.')
	compact = b64.AppendEncoded(compact, payload)
	signature, err := key.Sign(compact)
	if err != nil {
		return nil, err
	}
	compact = append(compact, '.')
	return b64.AppendEncoded(compact, signature), nil
}

// joseSigner lets go-jose sign through a core.Key, and so through crypto.Signer.
type joseSigner struct{ key *core.Key }

func (s joseSigner) Public() *jose.JSONWebKey {
	return &jose.JSONWebKey{Key: s.key.Public(), KeyID: s.key.ID()}
}

func (s joseSigner) Algs() []jose.SignatureAlgorithm {
	return []jose.SignatureAlgorithm{jose.SignatureAlgorithm(joseName(s.key.Algorithm()))}
}

func (s joseSigner) SignPayload(payload []byte, _ jose.SignatureAlgorithm) ([]byte, error) {
	return s.key.Sign(payload)
}
