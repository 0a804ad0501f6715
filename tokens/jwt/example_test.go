package jwt_test

import (
	"context"
	"crypto/rand"
	"fmt"
	"log"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

func ExampleCodec() {
	ctx := context.Background()
	issuerKey, err := core.GenerateKey("key-1", core.ES256)
	if err != nil {
		log.Fatal(err)
	}
	clientKey, err := core.GenerateKey("", core.ES256)
	if err != nil {
		log.Fatal(err)
	}

	// The issuer signs a token that is bound to the client's key.
	claims := &core.Claims{
		Issuer:       "https://gateway.example",
		Subject:      "panel",
		ClientID:     "panel",
		Audience:     []string{"lamp"},
		Scope:        core.Scope{"read"},
		ID:           "token-1",
		IssuedAt:     time.Now(),
		Expires:      time.Now().Add(time.Hour),
		Confirmation: core.Confirmation{Key: clientKey},
	}
	encoded, err := jwt.Codec{}.Seal(ctx, claims, core.Protection{Signing: issuerKey})
	if err != nil {
		log.Fatal(err)
	}

	// Open checks only the form and the signature. To accept a request, use a verifier, which also checks the
	// audience, the dates and the proof of possession.
	keys := new(core.Keyring)
	keys.Trust("https://gateway.example", issuerKey)
	token, err := jwt.Codec{}.Open(ctx, encoded, keys)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(token.ProtectedBy, token.Claims.ClientID, token.Claims.Scope)
	fmt.Println("bound to the client's key:", token.Claims.Confirmation.Confirms(clientKey))
	// Output:
	// https://gateway.example panel read
	// bound to the client's key: true
}

func ExampleParseKey() {
	key, err := jwt.ParseKey([]byte(`{
		"kty": "OKP",
		"crv": "Ed25519",
		"kid": "sensor-1",
		"x": "11qYAYKxCrfVS_7TyWQHOg7hcvPapiMlrwIaaPcHURo"
	}`))
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(key.ID(), key.Algorithm())
	fmt.Println(key.JWKThumbprint())
	// Output:
	// sensor-1 Ed25519
	// kPrK_qmxVWaYVA9wwBF6Iuo3vVzz7TxHCTwXBygrS4k
}

func ExampleSignDPoP() {
	key, err := core.GenerateKey("", core.ES256)
	if err != nil {
		log.Fatal(err)
	}
	header, err := jwt.SignDPoP(&core.DPoPProof{
		Signature: core.Signature{Key: key},
		ID:        rand.Text(), // each proof needs a new ID
		Method:    "POST",
		URL:       "https://gateway.example/token",
		IssuedAt:  time.Now(),
	})
	if err != nil {
		log.Fatal(err)
	}

	// The client sends it as the header DPoP. This is what the server reads from it.
	proof, err := jwt.ParseDPoP(header)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(proof.Method, proof.URL, proof.Key.Equal(key))
	// Output: POST https://gateway.example/token true
}
