package verifier_test

import (
	"context"
	"crypto/sha256"
	"fmt"
	"log"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/core/verifier"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

// issueToken stands for the authorization server. The token is bound to clientKey.
func issueToken(issuerKey, clientKey *core.Key) []byte {
	claims := &core.Claims{
		Issuer:       "https://as.example",
		Subject:      "switch",
		ClientID:     "switch",
		ID:           "token-1",
		Audience:     []string{"lamp"},
		Scope:        core.Scope{"dim"},
		IssuedAt:     time.Now(),
		Expires:      time.Now().Add(time.Hour),
		Confirmation: core.Confirmation{JWKThumbprint: new(clientKey.JWKThumbprint())},
	}
	return must(jwt.Codec{}.Seal(context.Background(), claims, core.Protection{Signing: issuerKey}))
}

// A token is admitted with a proof of possession of its key, and each proof works once.
func ExampleVerifier_Admit() {
	issuerKey := must(core.GenerateKey("as-1", core.ES256))
	clientKey := must(core.GenerateKey("", core.ES256))
	token := issueToken(issuerKey, clientKey)

	keys := new(core.Keyring)
	keys.Trust("https://as.example", issuerKey)
	v := must(verifier.New(verifier.Config{
		Audiences: []string{"lamp"},
		Keys:      keys,
		Decoders:  []core.Decoder{jwt.Codec{}},
	}))

	// The client signs a DPoP proof.
	tokenHash := sha256.Sum256(token)
	header := must(jwt.SignDPoP(&core.DPoPProof{
		Signature: core.Signature{Key: clientKey},
		ID:        "proof-1",
		Method:    "PUT",
		URL:       "https://lamp.example/level",
		IssuedAt:  time.Now(),
		TokenHash: tokenHash[:],
	}))

	// A transport reduces the request to a token, a proof and a target.
	request := verifier.Request{
		Token: token,
		Proof: must(jwt.ParseDPoP(header)),
		Target: core.Target{
			Method: "PUT",
			URLs:   []string{"https://lamp.example/level"},
			Policy: core.Policy{Scope: core.Scope{"dim"}},
		},
	}
	access := must(v.Admit(context.Background(), request))
	fmt.Println(access.ClientID, "may", access.Scope)

	_, err := v.Admit(context.Background(), request)
	fmt.Println(err)
	// Output:
	// switch may dim
	// invalid_dpop_proof: the proof is a replay: it has been used before
}
