// Package tokens_test holds the properties that both formats share.
package tokens_test

import (
	"flag"
	"os"
	"reflect"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/wire/b64"
	"github.com/edgeauth/edgeauth/tokens/cwt"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

func TestMain(m *testing.M) {
	kit.Check(flag.Set("rapid.seed", "1"))
	os.Exit(m.Run())
}

var (
	codecs  = []core.Codec{jwt.Codec{}, cwt.Codec{}}
	signers = []core.Algorithm{core.ES256, core.ES384, core.Ed25519, core.RS256, core.PS256, core.HS256}
	ciphers = []core.Algorithm{core.AESCCM, core.AESCCM128, core.AESCCM256, core.A128GCM, core.A192GCM, core.A256GCM}
)

func TestBothFormatsCarryTheSameClaims(t *testing.T) {
	text := rapid.StringN(1, 20, -1)
	scopeToken := rapid.StringMatching(`[!#-\[\]-~]{1,9}`)
	date := rapid.Map(rapid.Int64Range(1, 1<<36), func(s int64) time.Time { return time.Unix(s, 0) })
	rapid.Check(t, func(r *rapid.T) {
		protection := core.Protection{
			Signing:       kit.Key("s", rapid.SampledFrom(signers).Draw(r, "signer")),
			Encryption:    kit.Key("e", rapid.SampledFrom(ciphers).Draw(r, "cipher")),
			Nested:        rapid.Bool().Draw(r, "nested"),
			WrapKey:       rapid.Bool().Draw(r, "wrap"),
			NoCWTTag:      rapid.Bool().Draw(r, "no tag"),
			IntegerClaims: rapid.Bool().Draw(r, "integer claims"),
		}
		bound := kit.Key(text.Draw(r, "kid"), rapid.SampledFrom(append(signers, core.PSK)).Draw(r, "bound"))
		claims := core.Claims{
			Issuer:       "as",
			Subject:      text.Draw(r, "sub"),
			ClientID:     text.Draw(r, "client"),
			ID:           b64.Encode([]byte(text.Draw(r, "id"))),
			Audience:     rapid.SliceOfN(text, 1, 3).Draw(r, "aud"),
			Scope:        rapid.SliceOfNDistinct(scopeToken, 1, 4, rapid.ID).Draw(r, "scope"),
			IssuedAt:     date.Draw(r, "iat"),
			NotBefore:    date.Draw(r, "nbf"),
			Expires:      date.Draw(r, "exp"),
			Confirmation: core.Confirmation{Key: bound},
		}
		for i, codec := range codecs {
			encoded := kit.Must(codec.Seal(t.Context(), &claims, protection))
			if !codec.Recognizes(encoded) || codecs[1-i].Recognizes(encoded) {
				r.Fatalf("the %s is not told apart: %x", codec.Format(), encoded)
			}
			token, err := codec.Open(t.Context(), encoded, kit.Ring("as", protection.Signing, protection.Encryption))
			if err != nil {
				r.Fatal(err)
			}
			if protection.Nested && !token.Confidential {
				r.Fatalf("the %s is not encrypted", codec.Format())
			}
			got, key := token.Claims, token.Claims.Confirmation.Key
			isSameKey := key.Equal(bound) && key.ID() == bound.ID() && key.Algorithm() == bound.Algorithm()
			if !isSameKey || key.Signer() != nil {
				r.Fatalf("the %s carries %v for %v", codec.Format(), key, bound)
			}
			got.Issuer, got.Confirmation.Key = token.ProtectedBy, bound
			if !reflect.DeepEqual(got, claims) {
				r.Fatalf("the %s carries %+v for %+v", codec.Format(), got, claims)
			}
		}
	})
}

func TestNoChangedBitOpens(t *testing.T) {
	for _, codec := range codecs {
		for _, c := range [][2]core.Algorithm{ // the signing key, and the key that the token is bound to
			{core.ES256, core.Ed25519},
			{core.HS256, core.ES256},
			{core.HS256, core.PSK},
			{core.HS256, core.HS256},
		} {
			protection := core.Protection{
				Signing:    kit.Key("s", c[0]).Precomputed(),
				Encryption: kit.Key("e", core.AESCCM),
				Nested:     c[1] == core.HS256,
			}
			ring := kit.Ring("as", protection.Signing, protection.Encryption)
			encoded := kit.Must(codec.Seal(t.Context(), &core.Claims{
				Issuer:       "as",
				Subject:      "s",
				ClientID:     "c",
				ID:           "AQ",
				Audience:     []string{"a"},
				IssuedAt:     time.Unix(1, 0),
				Expires:      time.Unix(2, 0),
				Confirmation: core.Confirmation{Key: kit.Key("", c[1])},
			}, protection))
			kit.Must(codec.Open(t.Context(), encoded, ring))
			for bit := range 8 * len(encoded) {
				changed := slices.Clone(encoded)
				changed[bit/8] ^= 1 << (bit % 8)
				if _, err := codec.Open(t.Context(), changed, ring); err == nil {
					t.Fatalf("%s %v opens with bit %d changed", codec.Format(), c, bit)
				}
			}
		}
	}
}
