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
	return []Row{
		hotKey("sig/es256", core.ES256),
		clientKeys("sig/es256-2000-keys", 2000),
		clientKeys("sig/es256-cold", 0),
		hotKey("sig/ed25519", core.Ed25519),
	}
}

// signed returns a message of the size that a JWT's signature covers, its signature, and the standard library's check
// of them. The conversion of the signature to DER happens here, so that it is not timed.
func signed(key *core.Key) (message, signature []byte, standard func() bool) {
	message = secret.Bytes(350)
	signature = Must(key.Sign(message))
	public, isECDSA := key.Public().(*ecdsa.PublicKey)
	if !isECDSA {
		return message, signature, func() bool {
			return ed25519.Verify(key.Public().(ed25519.PublicKey), message, signature)
		}
	}
	r := new(big.Int).SetBytes(signature[:32])
	s := new(big.Int).SetBytes(signature[32:])
	der := Must(asn1.Marshal([]*big.Int{r, s}))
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

// hotKey measures one key with precomputed tables, as a node holds its issuer's key.
func hotKey(name string, algorithm core.Algorithm) Row {
	return Row{name, func(context.Context) func(int) []Side {
		key := Must(core.GenerateKey("", algorithm)).Precomputed()
		return func(batch int) []Side {
			messages := make([][]byte, batch)
			signatures := make([][]byte, batch)
			standard := make([]func() bool, batch)
			for i := range batch {
				messages[i], signatures[i], standard[i] = signed(key)
			}
			verify := func(i int) error { return Verdict(key.Verify(messages[i], signatures[i])) }
			return []Side{Timed("edgeauth", batch, verify), standardSide(algorithm, standard)}
		}
	}}
}

// clientKeys measures count keys in turn or, if count is zero, a new key for each input. Only a verifier has tables
// for clients' keys, so edgeauth's side also includes the other checks of a proof.
func clientKeys(name string, count int) Row {
	return Row{name, func(ctx context.Context) func(int) []Side {
		fleet := newFleet(count)
		return func(batch int) []Side {
			proofs := make([]*core.DPoPProof, batch)
			standard := make([]func() bool, batch)
			for i := range batch {
				proofs[i], standard[i] = fleet.prove(fleet.nextKey(ctx))
			}
			verify := func(i int) error {
				_, err := fleet.verifier.ProvenKey(ctx, "client", proofs[i], fleet.target)
				return err
			}
			return []Side{Timed("edgeauth", batch, verify), standardSide(core.ES256, standard)}
		}
	}}
}

// A fleet is the keys of many clients, and the verifier that checks their proofs.
type fleet struct {
	verifier *verifier.Verifier
	target   core.Target
	keys     []*core.Key
	last     int
}

func newFleet(keys int) *fleet {
	config := verifier.Config{
		Audiences: []string{"edge"},
		Keys:      new(core.Keyring),
		Decoders:  []core.Decoder{jwt.Codec{}},
	}
	return &fleet{
		verifier: Must(verifier.New(config)),
		target:   core.Target{Method: "GET", URLs: []string{"https://localhost/"}},
		keys:     make([]*core.Key, keys),
	}
}

// nextKey returns the keys in turn. A fleet without keys returns a new one each time.
func (f *fleet) nextKey(ctx context.Context) *core.Key {
	if len(f.keys) == 0 {
		return Must(core.GenerateKey("", core.ES256))
	}
	f.last = (f.last + 1) % len(f.keys)
	if f.keys[f.last] == nil {
		f.keys[f.last] = Must(core.GenerateKey("", core.ES256))
		for range 3 { // after three proofs, the verifier has a table for the key
			proof, _ := f.prove(f.keys[f.last])
			Must(f.verifier.ProvenKey(ctx, "client", proof, f.target))
		}
	}
	return f.keys[f.last]
}

// prove returns a proof by key, and the standard library's check of its signature.
func (f *fleet) prove(key *core.Key) (proof *core.DPoPProof, standard func() bool) {
	message, signature, standard := signed(key)
	return &core.DPoPProof{
		Signature: core.Signature{Key: key, Signed: message, Value: signature},
		ID:        secret.Text(16),
		Method:    f.target.Method,
		URL:       f.target.URLs[0],
		IssuedAt:  time.Now(),
	}, standard
}
