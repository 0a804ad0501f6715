package testkit

import (
	"encoding/json"
	"maps"
	"net/url"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/go-jose/go-jose/v4"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/wire/b64"
)

// Claims are those of a JWT. They can have any name and type, as an attacker's can.
type Claims map[string]any

// With returns a copy that has changes. A nil value removes its claim.
func (c Claims) With(changes Claims) Claims {
	changed := maps.Clone(c)
	maps.Copy(changed, changes)
	maps.DeleteFunc(changed, func(_ string, value any) bool { return value == nil })
	return changed
}

// SignJWT signs with go-jose alone. An empty typ is left out.
func SignJWT(key *core.Key, typ string, claims Claims) string {
	return SignBytes(key, typ, Must(json.Marshal(claims)))
}

// SignBytes is SignJWT for any payload.
func SignBytes(key *core.Key, typ string, payload []byte) string {
	jwk := jose.JSONWebKey{Key: key.Signer(), KeyID: key.ID()}
	algorithm := jose.SignatureAlgorithm(key.Algorithm())
	if key.IsSecret() {
		jwk.Key = key.Secret()
	} else if key.Algorithm() == core.Ed25519 {
		algorithm = jose.EdDSA
	}
	options := new(jose.SignerOptions)
	if typ != "" {
		options.WithType(jose.ContentType(typ))
	}
	signer := Must(jose.NewSigner(jose.SigningKey{Algorithm: algorithm, Key: jwk}, options))
	return Must(Must(signer.Sign(payload)).CompactSerialize())
}

// JWK returns the public half of key.
func JWK(key *core.Key) json.RawMessage {
	return Must(jose.JSONWebKey{Key: key.Public(), KeyID: key.ID()}.MarshalJSON())
}

// Payload returns that of a JWS, unchecked.
func Payload(compact string) string { return string(Must(b64.Decode(strings.Split(compact, ".")[1]))) }

// With returns a copy of form, which may be nil, in which each pair sets a parameter. An empty value removes it.
func With(form url.Values, pairs ...string) url.Values {
	changed := url.Values{}
	maps.Copy(changed, form)
	for pair := range slices.Chunk(pairs, 2) {
		changed.Set(pair[0], pair[1])
		if pair[1] == "" {
			changed.Del(pair[0])
		}
	}
	return changed
}

// Race runs attempt so many times at once, and counts its successes.
func Race(times int, attempt func() bool) int {
	var successes atomic.Int32
	var racers sync.WaitGroup
	start := make(chan struct{})
	for range times {
		racers.Go(func() {
			<-start
			if attempt() {
				successes.Add(1)
			}
		})
	}
	close(start)
	racers.Wait()
	return int(successes.Load())
}
