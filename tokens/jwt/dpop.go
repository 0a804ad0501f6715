package jwt

import (
	"errors"
	"fmt"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/b64"
)

const dpopType = "dpop+jwt"

// DPoPAlgorithms lists the values of alg that ParseDPoP accepts.
func DPoPAlgorithms() []string {
	return []string{"ES256", "ES384", "EdDSA", "Ed25519", "PS256", "RS256"}
}

// ParseDPoP checks the syntax of a proof (RFC 9449 §4.2) and leaves all else,
// the signature too, to the verifier. A refusal is a *core.Error.
func ParseDPoP(text string) (*core.DPoPProof, error) {
	proof, err := parseDPoP(text)
	if err != nil {
		return nil, core.Refuse(core.InvalidDPoPProof, "the DPoP proof is malformed: %v", err).Because(core.Malformed)
	}
	return proof, nil
}

func parseDPoP(text string) (*core.DPoPProof, error) {
	signed, err := parseJWS([]byte(text))
	if err != nil {
		return nil, err
	}
	if err := signed.checkType(dpopType); err != nil {
		return nil, err
	}
	if !signed.algorithm.IsSignature() {
		return nil, fmt.Errorf("alg %s is not asymmetric", signed.algorithm)
	}
	jwk, ok := signed.header.Get("jwk").Object()
	if !ok {
		return nil, errors.New("the header has no jwk object")
	}
	key, err := parsePublicJWK(jwk, signed.algorithm)
	if err != nil {
		return nil, err
	}
	payload, err := signed.claims()
	if err != nil {
		return nil, err
	}
	payload.require("jti", "htm", "htu", "iat")
	proof := &core.DPoPProof{
		Key: key, Signed: signed.signed, Signature: signed.signature,
		ID:        payload.text("jti"),
		Method:    payload.text("htm"),
		URL:       payload.text("htu"),
		IssuedAt:  payload.date("iat"),
		Nonce:     payload.text("nonce"),
		TokenHash: payload.bytes("ath"),
	}
	return proof, payload.err
}

type dpopClaims struct {
	ID        string `json:"jti"`
	Method    string `json:"htm"`
	URL       string `json:"htu"`
	IssuedAt  int64  `json:"iat"`
	TokenHash string `json:"ath,omitempty"`
	Nonce     string `json:"nonce,omitempty"`
}

// SignDPoP makes the value of a DPoP header. The proof's Key must be a private
// key; its Signed and Signature are not used.
func SignDPoP(proof *core.DPoPProof) (string, error) {
	if proof.Key == nil || proof.Key.Signer() == nil {
		return "", errors.New("a DPoP proof needs a private key")
	}
	compact, err := signJWS(proof.Key, dpopType, true, dpopClaims{
		ID: proof.ID, Method: proof.Method, URL: proof.URL, IssuedAt: proof.IssuedAt.Unix(),
		TokenHash: b64.Encode(proof.TokenHash), Nonce: proof.Nonce,
	})
	return string(compact), err
}
