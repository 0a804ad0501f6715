package cwt_test

import (
	"context"
	"encoding/hex"
	"fmt"
	"log"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/tokens/cwt"
)

func ExampleCodec() {
	ctx := context.Background()
	// The issuer shares one key with the resource server, and gives another to the client.
	sharedKey, err := core.GenerateKey("lamp-1", core.AESCCM)
	if err != nil {
		log.Fatal(err)
	}
	clientKey, err := core.GenerateKey("psk-1", core.PSK)
	if err != nil {
		log.Fatal(err)
	}

	// The token holds the client's symmetric key, so it is encrypted.
	claims := &core.Claims{
		Subject:      "switch",
		ClientID:     "switch",
		Audience:     []string{"lamp"},
		Scope:        core.Scope{"GET:/state"},
		Expires:      time.Now().Add(time.Hour),
		Confirmation: core.Confirmation{Key: clientKey},
	}
	encoded, err := cwt.Codec{}.Seal(ctx, claims, core.Protection{Encryption: sharedKey})
	if err != nil {
		log.Fatal(err)
	}

	// Open checks only the form and the encryption. To accept a request, use a verifier, which also checks the
	// audience, the dates and the proof of possession.
	keys := new(core.Keyring)
	keys.Trust("https://gateway.example", sharedKey)
	token, err := cwt.Codec{}.Open(ctx, encoded, keys)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(token.ProtectedBy, token.Claims.ClientID, token.Claims.Scope)
	fmt.Println("encrypted:", token.Confidential)
	// Output:
	// https://gateway.example switch GET:/state
	// encrypted: true
}

func ExampleParseKey() {
	// The COSE_Key {1: 1, 2: 'sensor-1', -1: 6, -2: h'd75a...'} is an Ed25519 public key.
	data, err := hex.DecodeString("a4" + "0101" + "024873656e736f722d31" + "2006" +
		"215820d75a980182b10ab7d54bfed3c964073a0ee172f3daa62325af021a68f707511a")
	if err != nil {
		log.Fatal(err)
	}
	key, err := cwt.ParseKey(data)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(key.ID(), key.Algorithm())
	// Output: sensor-1 Ed25519
}
