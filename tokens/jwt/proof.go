package jwt

import (
	"errors"
	"fmt"
	"slices"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/wire/b64"
)

// A proofSyntax keeps one kind of JWS from passing as another (RFC 8725 §3.12).
type proofSyntax struct {
	mediaType string
	// typeOptional is for the drafts, which do not demand typ. What a JWS without
	// one is must then show from the claims that it has and lacks.
	typeOptional bool
	required     []string
	foreign      []string
}

func (s *proofSyntax) parse(text string) (core.Signature, *fields, error) {
	signed, err := parseJWS([]byte(text))
	if err == nil && (signed.mediaType != "" || !s.typeOptional) {
		err = signed.checkType(s.mediaType)
	}
	if err != nil {
		return core.Signature{}, nil, err
	}
	payload, err := signed.claims()
	if err != nil {
		return core.Signature{}, nil, err
	}
	payload.require(s.required...)
	if index := slices.IndexFunc(s.foreign, payload.has); index >= 0 {
		payload.fail(fmt.Errorf("%s belongs to another kind of JWS", s.foreign[index]))
	}
	signature := core.Signature{
		KeyID: signed.keyID, Algorithm: signed.algorithm, Signed: signed.signed, Value: signed.signature, Channel: payload.bytes("tls_exporter"),
	}
	if value := signed.header.Get("jwk"); value.Present() {
		jwk, _ := value.Object()
		if !signed.algorithm.IsSignature() {
			return signature, nil, fmt.Errorf("alg %s is not asymmetric", signed.algorithm)
		}
		signature.Key, err = parsePublicJWK(jwk, signed.algorithm)
	}
	return signature, payload, err
}

// channelClaim is our extension to all three kinds of proof.
type channelClaim struct {
	Channel string `json:"tls_exporter,omitempty"`
}

func channelOf(signature *core.Signature) channelClaim {
	return channelClaim{b64.Encode(signature.Channel)}
}

// signProof carries a public key along, since the token may only name it.
func signProof[Claims any](syntax *proofSyntax, key *core.Key, claims Claims) (string, error) {
	if key == nil {
		return "", errors.New("a proof needs a key")
	}
	compact, err := signJWS(key, syntax.mediaType, !key.IsSecret(), claims)
	return string(compact), err
}

func malformedProof(code core.Code, name string, err error) error {
	return core.Refuse(code, "the %s is malformed: %v", name, err).Because(core.Malformed)
}
