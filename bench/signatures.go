package main

import (
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/sha256"
	"encoding/asn1"
	"errors"
	"math/big"

	"github.com/edgeauth/edgeauth/core"
)

var errRefused = errors.New("a valid input was refused")

func verdict(valid bool) error {
	if !valid {
		return errRefused
	}
	return nil
}

// issuerKey makes a key as a node holds its issuer's: both codecs call its Verify.
func issuerKey(algorithm core.Algorithm) *core.Key {
	return must(core.GenerateKey("key-id", algorithm)).Precomputed()
}

// signedMessages are as long as what a JWT's signature covers.
func signedMessages(key *core.Key, n int) (messages, signatures [][]byte) {
	for range n {
		message := make([]byte, 350)
		must(rand.Read(message))
		messages, signatures = append(messages, message), append(signatures, must(key.Sign(message)))
	}
	return messages, signatures
}

func signatureRows() []row {
	p256, edwards := issuerKey(core.ES256), issuerKey(core.Ed25519)
	return []row{
		{"sig/es256", "crypto/ecdsa", func(n int) (ours, theirs func(int) error) {
			messages, signatures := signedMessages(p256, n)
			// The peer gets its own encoding for free.
			encoded := make([][]byte, n)
			for i, signature := range signatures {
				encoded[i] = must(asn1.Marshal([]*big.Int{new(big.Int).SetBytes(signature[:32]), new(big.Int).SetBytes(signature[32:])}))
			}
			public := p256.Public().(*ecdsa.PublicKey)
			return func(i int) error { return verdict(p256.Verify(messages[i], signatures[i])) },
				func(i int) error {
					digest := sha256.Sum256(messages[i])
					return verdict(ecdsa.VerifyASN1(public, digest[:], encoded[i]))
				}
		}},
		{"sig/ed25519", "crypto/ed25519", func(n int) (ours, theirs func(int) error) {
			messages, signatures := signedMessages(edwards, n)
			public := edwards.Public().(ed25519.PublicKey)
			return func(i int) error { return verdict(edwards.Verify(messages[i], signatures[i])) },
				func(i int) error { return verdict(ed25519.Verify(public, messages[i], signatures[i])) }
		}},
	}
}
