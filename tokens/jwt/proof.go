package jwt

import (
	"errors"
	"fmt"
	"slices"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/wire/b64"
)

// A proofSyntax describes one kind of proof, so that no other kind of JWS is accepted as it (RFC 8725 §3.12).
type proofSyntax struct {
	mediaType string
	// typeOptional is for the drafts, which do not require typ. The claims then tell the kinds apart.
	typeOptional bool
	// required are the claims that the proof must have.
	required []string
	// foreign are claims of other kinds of JWS, which the proof must not have.
	foreign []string
}

// parse returns the proof's unverified signature and its payload. The caller reads the claims, and must then check the
// payload's err, where missing and foreign claims are recorded too.
func (s *proofSyntax) parse(text string) (core.Signature, *fields, error) {
	signed, err := parseJWS([]byte(text))
	if err != nil {
		return core.Signature{}, nil, err
	}
	if signed.mediaType != "" || !s.typeOptional {
		if err := signed.checkType(s.mediaType); err != nil {
			return core.Signature{}, nil, err
		}
	}
	object, err := signed.claims(new(room))
	if err != nil {
		return core.Signature{}, nil, err
	}
	payload := &fields{object: object}
	payload.require(s.required...)
	if index := slices.IndexFunc(s.foreign, payload.has); index >= 0 {
		payload.fail(fmt.Errorf("%s belongs to another kind of JWS", s.foreign[index]))
	}
	signature := core.Signature{
		KeyID:     signed.keyID,
		Algorithm: signed.algorithm,
		Signed:    signed.signed,
		Value:     signed.signature,
		Channel:   payload.bytes("tls_exporter"),
	}
	if signed.jwk.Present() {
		jwk, _ := signed.jwk.ObjectInto(new(room)[:0])
		if !signed.algorithm.IsSignature() {
			return signature, nil, fmt.Errorf("alg %s is not asymmetric", signed.algorithm)
		}
		signature.Key, err = parsePublicJWK(jwk, signed.algorithm)
	}
	return signature, payload, err
}

// channelClaim binds a proof to its TLS connection. It is edgeauth's own extension to DPoP, PoP and Jpop.
type channelClaim struct {
	Channel string `json:"tls_exporter,omitempty"`
}

func channelOf(signature *core.Signature) channelClaim {
	return channelClaim{b64.Encode(signature.Channel)}
}

// signProof signs a proof. It puts a public key into the header, since the token may hold only the key's thumbprint
// or ID.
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
