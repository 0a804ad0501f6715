package jwt

import (
	"errors"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/wire/b64"
)

var dpopSyntax = proofSyntax{mediaType: "dpop+jwt", required: []string{"jti", "htm", "htu", "iat"}}

// DPoPAlgorithms lists the values of alg that ParseDPoP accepts.
func DPoPAlgorithms() []string {
	return []string{"ES256", "ES384", "EdDSA", "Ed25519", "PS256", "RS256"}
}

// ParseDPoP checks the syntax of a proof (RFC 9449 §4.2). The verifier checks everything else, including the signature.
// An error is a *core.Error.
func ParseDPoP(text string) (*core.DPoPProof, error) {
	signature, payload, err := dpopSyntax.parse(text)
	if err != nil {
		return nil, malformedProof(core.InvalidDPoPProof, "DPoP proof", err)
	}
	if signature.Key == nil {
		return nil, malformedProof(core.InvalidDPoPProof, "DPoP proof", errors.New("the header has no jwk"))
	}
	proof := &core.DPoPProof{
		Signature: signature,
		ID:        payload.text("jti"),
		Method:    payload.text("htm"),
		URL:       payload.text("htu"),
		IssuedAt:  payload.date("iat"),
		Nonce:     payload.text("nonce"),
		TokenHash: payload.bytes("ath"),
	}
	if payload.err != nil {
		return nil, malformedProof(core.InvalidDPoPProof, "DPoP proof", payload.err)
	}
	return proof, nil
}

// SignDPoP returns the value of a DPoP header. The proof's Key must be a private key.
func SignDPoP(proof *core.DPoPProof) (string, error) {
	if proof.Key == nil || proof.Key.Signer() == nil {
		return "", errors.New("a DPoP proof needs a private key")
	}
	return signProof(&dpopSyntax, proof.Key, struct {
		ID        string `json:"jti"`
		Method    string `json:"htm"`
		URL       string `json:"htu"`
		IssuedAt  int64  `json:"iat"`
		TokenHash string `json:"ath,omitempty"`
		Nonce     string `json:"nonce,omitempty"`
		channelClaim
	}{
		ID:           proof.ID,
		Method:       proof.Method,
		URL:          proof.URL,
		IssuedAt:     proof.IssuedAt.Unix(),
		TokenHash:    b64.Encode(proof.TokenHash),
		Nonce:        proof.Nonce,
		channelClaim: channelOf(&proof.Signature),
	})
}
