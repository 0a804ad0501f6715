package main

import (
	"context"
	"crypto/rand"
	"errors"
	"time"

	"github.com/fxamacker/cbor/v2"
	"github.com/go-jose/go-jose/v4"
	josejwt "github.com/go-jose/go-jose/v4/jwt"
	"github.com/veraison/go-cose"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/core/verifier"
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
	s := &site{issuer: issuerKey(algorithm), client: must(core.GenerateKey("", core.ES256))}
	keys := new(core.Keyring)
	keys.Trust(issuerURL, s.issuer)
	s.verifier = must(verifier.New(verifier.Config{Audiences: []string{audience}, Keys: keys, Decoders: []core.Decoder{jwt.Codec{}, cwt.Codec{}}}))
	return s
}

// token makes what the node issues to a DPoP client.
func (s *site) token(codec core.Codec) []byte {
	confirmation := core.Confirmation{JWKThumbprint: new(s.client.JWKThumbprint())}
	if codec.Format() == core.CWT {
		confirmation = core.Confirmation{Key: s.client}
	}
	return must(codec.Seal(context.Background(), &core.Claims{
		Issuer: issuerURL, Subject: "sensor-1", ClientID: "sensor-1", Audience: []string{audience}, Scope: core.Scope{"read"},
		ID: rand.Text()[:20], IssuedAt: time.Now(), Expires: time.Now().Add(time.Hour), Confirmation: confirmation,
	}, core.Protection{Signing: s.issuer}))
}

// tokenRow times a token that was never seen before, so no cache helps either side.
func tokenRow(name, peer string, algorithm core.Algorithm, codec core.Codec, newPeer func(*core.Key) func([]byte) error) row {
	s := newSite(algorithm)
	check := newPeer(s.issuer)
	return row{name, peer, func(n int) (ours, theirs func(int) error) {
		tokens := make([][]byte, n)
		for i := range tokens {
			tokens[i] = s.token(codec)
		}
		return func(i int) error {
			_, err := s.verifier.CheckToken(context.Background(), tokens[i])
			return err
		}, func(i int) error { return check(tokens[i]) }
	}}
}

func tokenRows() []row {
	viaJOSE := func(key *core.Key) func([]byte) error {
		open := joseOpener(key)
		return func(token []byte) error {
			_, err := open(string(token))
			return err
		}
	}
	return []row{
		tokenRow("token/jwt-es256", "go-jose", core.ES256, jwt.Codec{}, viaJOSE),
		tokenRow("token/jwt-ed25519", "go-jose", core.Ed25519, jwt.Codec{}, viaJOSE),
		tokenRow("token/jwt-hs256", "go-jose", core.HS256, jwt.Codec{}, viaJOSE),
		tokenRow("token/cwt-es256", "go-cose", core.ES256, cwt.Codec{}, coseChecker),
	}
}

type joseClaims struct {
	josejwt.Claims
	ClientID     string `json:"client_id"`
	Scope        string `json:"scope"`
	Confirmation struct {
		Thumbprint string `json:"jkt"`
	} `json:"cnf"`
}

func (c *joseClaims) check() error {
	return c.Validate(josejwt.Expected{Issuer: issuerURL, AnyAudience: josejwt.Audience{audience}})
}

func joseOpener(key *core.Key) func(string) (*joseClaims, error) {
	var jwk jose.JSONWebKey
	must(0, jwk.UnmarshalJSON(must(jwt.MarshalKey(key))))
	algorithms := []jose.SignatureAlgorithm{jose.SignatureAlgorithm(jwk.Algorithm)}
	return func(token string) (*joseClaims, error) {
		parsed, err := josejwt.ParseSigned(token, algorithms)
		if err != nil {
			return nil, err
		}
		claims := new(joseClaims)
		if err := parsed.Claims(jwk.Key, claims); err != nil {
			return nil, err
		}
		return claims, errors.Join(claims.check(), verdict(parsed.Headers[0].ExtraHeaders[jose.HeaderType] == "at+jwt" && claims.Confirmation.Thumbprint != ""))
	}
}

func coseChecker(key *core.Key) func([]byte) error {
	signatures := must(cose.NewVerifier(cose.AlgorithmES256, key.Public()))
	return func(token []byte) error {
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
		_, err := claims.Confirmation.Key.PublicKey()
		now := time.Now().Unix()
		return errors.Join(err, verdict(claims.Audience == audience && now < claims.Expires && claims.IssuedAt <= now+30))
	}
}
