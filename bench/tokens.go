package main

import (
	"context"
	"crypto/rand"
	"time"

	"github.com/fxamacker/cbor/v2"
	"github.com/veraison/go-cose"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/core/verifier"
	"github.com/edgeauth/edgeauth/internal/speed"
	"github.com/edgeauth/edgeauth/tokens/cwt"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

const issuerURL, audience = "https://localhost:8443", "edge"

// A site is an issuer's key, a client's key, and a verifier wired as a node wires it.
type site struct {
	issuer, client *core.Key
	verifier       *verifier.Verifier
}

func newSite(algorithm core.Algorithm) *site {
	issuer := must(core.GenerateKey("key-id", algorithm)).Precomputed()
	keys := new(core.Keyring)
	keys.Trust(issuerURL, issuer)
	config := verifier.Config{
		Audiences: []string{audience},
		Keys:      keys,
		Decoders:  []core.Decoder{jwt.Codec{}, cwt.Codec{}},
	}
	return &site{issuer: issuer, client: must(core.GenerateKey("", core.ES256)), verifier: must(verifier.New(config))}
}

func (s *site) token(codec core.Codec) []byte { return s.tokenFor(s.client, codec) }

// tokenFor makes what the node issues to a DPoP client with this key.
func (s *site) tokenFor(client *core.Key, codec core.Codec) []byte {
	confirmation := core.Confirmation{JWKThumbprint: new(client.JWKThumbprint())}
	if codec.Format() == core.CWT {
		confirmation = core.Confirmation{Key: client}
	}
	return must(codec.Seal(context.Background(), &core.Claims{
		Issuer:       issuerURL,
		Subject:      "sensor-1",
		ClientID:     "sensor-1",
		Audience:     []string{audience},
		Scope:        core.Scope{"read"},
		ID:           rand.Text()[:20],
		IssuedAt:     time.Now(),
		Expires:      time.Now().Add(time.Hour),
		Confirmation: confirmation,
	}, core.Protection{Signing: s.issuer}))
}

// A checker gets a token both as bytes and as text, and uses the form that its library takes.
type checker func(token []byte, text string) error

type peer struct {
	name  string
	start func(issuer *core.Key) checker
}

// tokenRow times a token that was never seen before, so no cache helps any side.
func tokenRow(name string, algorithm core.Algorithm, codec core.Codec, peers ...peer) speed.Row {
	return speed.Row{Name: name, Start: func(ctx context.Context) func(int) []speed.Side {
		s := newSite(algorithm)
		return func(batch int) []speed.Side {
			tokens, texts := make([][]byte, batch), make([]string, batch)
			for i := range tokens {
				tokens[i] = s.token(codec)
				texts[i] = string(tokens[i])
			}
			sides := []speed.Side{speed.Timed("edgeauth", batch, func(i int) error {
				_, err := s.verifier.CheckToken(ctx, tokens[i])
				return err
			})}
			for _, other := range peers {
				checkToken := other.start(s.issuer)
				checkInput := func(i int) error { return checkToken(tokens[i], texts[i]) }
				sides = append(sides, speed.Timed(other.name, batch, checkInput))
			}
			return sides
		}
	}}
}

var jwtPeers = []peer{{"go-jose", viaJOSE}, {"golang-jwt", viaGolangJWT}, {"jwx", viaJWX}}

func tokenRows() []speed.Row {
	return []speed.Row{
		tokenRow("token/jwt-es256", core.ES256, jwt.Codec{}, jwtPeers...),
		tokenRow("token/jwt-hs256", core.HS256, jwt.Codec{}, jwtPeers...),
		tokenRow("token/cwt-es256", core.ES256, cwt.Codec{}, peer{"go-cose", viaCOSE}),
	}
}

func viaCOSE(key *core.Key) checker {
	signatures := must(cose.NewVerifier(cose.AlgorithmES256, key.Public()))
	return func(token []byte, _ string) error {
		var message cose.Sign1Message
		if err := message.UnmarshalCBOR(token[2:]); err != nil { // go-cose does not know tag 61
			return err
		}
		if err := message.Verify(nil, signatures); err != nil {
			return err
		}
		var claims struct {
			Subject      string `cbor:"2,keyasint"`
			Audience     string `cbor:"3,keyasint"`
			Expires      int64  `cbor:"4,keyasint"`
			IssuedAt     int64  `cbor:"6,keyasint"`
			ID           []byte `cbor:"7,keyasint"`
			Scope        string `cbor:"9,keyasint"`
			Confirmation struct {
				Key cose.Key `cbor:"1,keyasint"`
			} `cbor:"8,keyasint"`
		}
		if err := cbor.Unmarshal(message.Payload, &claims); err != nil {
			return err
		}
		if _, err := claims.Confirmation.Key.PublicKey(); err != nil {
			return err
		}
		now := time.Now().Unix()
		return speed.Verdict(claims.Audience == audience && now < claims.Expires && claims.IssuedAt <= now+30)
	}
}
