package speed

import (
	"context"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/asn1"
	"math/big"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/core/verifier"
	"github.com/edgeauth/edgeauth/internal/secret"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

// SignatureRows compare edgeauth's verification with the standard library's.
func SignatureRows() []Row {
	return []Row{hotKey("sig/es256", core.ES256), clientKeys("sig/es256-2000-keys", 2000), clientKeys("sig/es256-cold", 0), hotKey("sig/ed25519", core.Ed25519)}
}

// signed returns a message as long as what a JWT's signature covers, and the standard library's check, which gets its own encoding for free.
func signed(key *core.Key) (message, signature []byte, standard func() bool) {
	message = secret.Bytes(350)
	signature = Must(key.Sign(message))
	public, isECDSA := key.Public().(*ecdsa.PublicKey)
	if !isECDSA {
		return message, signature, func() bool { return ed25519.Verify(key.Public().(ed25519.PublicKey), message, signature) }
	}
	der := Must(asn1.Marshal([]*big.Int{new(big.Int).SetBytes(signature[:32]), new(big.Int).SetBytes(signature[32:])}))
	return message, signature, func() bool {
		digest := sha256.Sum256(message)
		return ecdsa.VerifyASN1(public, digest[:], der)
	}
}

func standardSide(algorithm core.Algorithm, checks []func() bool) Side {
	name := "crypto/ecdsa"
	if algorithm == core.Ed25519 {
		name = "crypto/ed25519"
	}
	return Timed(name, len(checks), func(i int) error { return Verdict(checks[i]()) })
}

// hotKey has a key as a node holds its issuer's: both codecs call its Verify.
func hotKey(name string, algorithm core.Algorithm) Row {
	return Row{name, func(context.Context) func(int) []Side {
		key := Must(core.GenerateKey("", algorithm)).Precomputed()
		return func(batch int) []Side {
			messages, signatures, standard := make([][]byte, batch), make([][]byte, batch), make([]func() bool, batch)
			for i := range batch {
				messages[i], signatures[i], standard[i] = signed(key)
			}
			return []Side{Timed("edgeauth", batch, func(i int) error { return Verdict(key.Verify(messages[i], signatures[i])) }), standardSide(algorithm, standard)}
		}
	}}
}

// clientKeys takes so many keys in turn, or for zero a new one each time. Only
// a verifier has their tables, so our side pays for a proof's other checks too.
func clientKeys(name string, count int) Row {
	return Row{name, func(ctx context.Context) func(int) []Side {
		target := core.Target{Method: "GET", URLs: []string{"https://localhost/"}}
		v := Must(verifier.New(verifier.Config{Audiences: []string{"edge"}, Keys: new(core.Keyring), Decoders: []core.Decoder{jwt.Codec{}}}))
		prove := func(key *core.Key) (*core.DPoPProof, func() bool) {
			message, signature, standard := signed(key)
			return &core.DPoPProof{
				Signature: core.Signature{Key: key, Signed: message, Value: signature}, ID: secret.Text(16), Method: target.Method, URL: target.URLs[0], IssuedAt: time.Now(),
			}, standard
		}
		keys, next := make([]*core.Key, count), 0
		return func(batch int) []Side {
			proofs, standard := make([]*core.DPoPProof, batch), make([]func() bool, batch)
			for i := range batch {
				if count == 0 {
					proofs[i], standard[i] = prove(Must(core.GenerateKey("", core.ES256)))
					continue
				}
				if next = (next + 1) % count; keys[next] == nil {
					keys[next] = Must(core.GenerateKey("", core.ES256))
					for range 3 { // by which it earns its table
						proof, _ := prove(keys[next])
						Must(v.ProvenKey(ctx, "client", proof, target))
					}
				}
				proofs[i], standard[i] = prove(keys[next])
			}
			return []Side{Timed("edgeauth", batch, func(i int) error {
				_, err := v.ProvenKey(ctx, "client", proofs[i], target)
				return err
			}), standardSide(core.ES256, standard)}
		}
	}}
}
