package main

import (
	"context"
	"crypto"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"time"

	"github.com/go-jose/go-jose/v4"
	josejwt "github.com/go-jose/go-jose/v4/jwt"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/core/verifier"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

const resourceURL = issuerURL + "/whoami"

// requestRows time a fresh DPoP proof with its replay check. Both sides have the token cached.
func requestRows() []row {
	s := newSite(core.ES256)
	token := s.token(jwt.Codec{})
	hash := sha256.Sum256(token)
	peer := &joseServer{tokens: map[[32]byte]*joseClaims{hash: must(joseOpener(s.issuer)(string(token)))}, spent: map[string]bool{}}
	target := core.Target{Method: "GET", URLs: []string{resourceURL}, Policy: core.Policy{Scope: core.Scope{"read"}}}
	return []row{{"request/dpop", "go-jose", func(n int) (ours, theirs func(int) error) {
		proofs := make([]string, n)
		for i := range proofs {
			proofs[i] = must(jwt.SignDPoP(&core.DPoPProof{
				Signature: core.Signature{Key: s.client}, ID: rand.Text(), Method: "GET", URL: resourceURL, IssuedAt: time.Now(), TokenHash: hash[:],
			}))
		}
		return func(i int) error {
			proof, err := jwt.ParseDPoP(proofs[i])
			if err == nil {
				_, err = s.verifier.Admit(context.Background(), verifier.Request{Token: token, Proof: proof, Target: target})
			}
			return err
		}, func(i int) error { return peer.admit(token, proofs[i]) }
	}}}
}

type joseServer struct {
	tokens map[[32]byte]*joseClaims
	spent  map[string]bool
}

func (s *joseServer) admit(token []byte, proof string) error {
	hash := sha256.Sum256(token)
	claims := s.tokens[hash]
	parsed, err := josejwt.ParseSigned(proof, []jose.SignatureAlgorithm{jose.ES256})
	if err != nil {
		return err
	}
	header := parsed.Headers[0]
	var payload struct {
		ID        string `json:"jti"`
		Method    string `json:"htm"`
		URL       string `json:"htu"`
		IssuedAt  int64  `json:"iat"`
		TokenHash string `json:"ath"`
	}
	if err := parsed.Claims(header.JSONWebKey, &payload); err != nil {
		return err
	}
	thumbprint, err := header.JSONWebKey.Thumbprint(crypto.SHA256)
	encode, age, replayed := base64.RawURLEncoding.EncodeToString, time.Now().Unix()-payload.IssuedAt, s.spent[payload.ID]
	s.spent[payload.ID] = true
	return errors.Join(err, claims.check(), verdict(header.ExtraHeaders[jose.HeaderType] == "dpop+jwt" && !replayed &&
		payload.Method == "GET" && payload.URL == resourceURL && -30 <= age && age <= 60 && claims.Scope == "read" &&
		payload.TokenHash == encode(hash[:]) && claims.Confirmation.Thumbprint == encode(thumbprint)))
}
