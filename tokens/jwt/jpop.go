package jwt

import (
	"errors"
	"fmt"
	"strconv"

	"github.com/edgeauth/edgeauth/core"
)

var jpopSyntax = proofSyntax{
	mediaType:    "jpop",
	typeOptional: true,
	required:     []string{"nonce", "nc", "cnonce"},
	foreign:      []string{"htm", "at", "iss"},
}

// ParseJpop is like [ParseDPoP], for the parameter s of Jpop credentials (draft-sakimura-oauth-jpop §6.2).
func ParseJpop(text string) (*core.JpopProof, error) {
	signature, payload, err := jpopSyntax.parse(text)
	if err != nil {
		return nil, malformedProof(core.InvalidToken, "Jpop signature", err)
	}
	digits := payload.text("nc")
	count, err := strconv.ParseUint(digits, 16, 32)
	if err != nil || len(digits) != 8 {
		payload.fail(errors.New("nc must be eight hex digits"))
	}
	proof := &core.JpopProof{
		Signature:   signature,
		Nonce:       payload.text("nonce"),
		Count:       uint32(count),
		ClientNonce: payload.text("cnonce"),
	}
	if payload.err != nil {
		return nil, malformedProof(core.InvalidToken, "Jpop signature", payload.err)
	}
	return proof, nil
}

// SignJpop returns the parameter s of Jpop credentials. The proof's Key must be a private or an HS256 key.
func SignJpop(proof *core.JpopProof) (string, error) {
	return signProof(&jpopSyntax, proof.Key, struct {
		Nonce       string `json:"nonce"`
		Count       string `json:"nc"`
		ClientNonce string `json:"cnonce"`
		channelClaim
	}{proof.Nonce, fmt.Sprintf("%08x", proof.Count), proof.ClientNonce, channelOf(&proof.Signature)})
}
