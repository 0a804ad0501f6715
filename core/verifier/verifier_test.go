package verifier_test

import (
	"context"
	"crypto/elliptic"
	"crypto/sha256"
	"math/big"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/core/verifier"
	"github.com/edgeauth/edgeauth/internal/secret"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/tokens/cwt"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

const issuer, lampURL = "https://as.example", "https://rs.example/lamp"

// countingCodec counts the tokens that were not found in the cache.
type countingCodec struct {
	core.Codec
	opened *atomic.Int32
}

func (c countingCodec) Open(ctx context.Context, token []byte, keys core.KeySource) (*core.Token, error) {
	c.opened.Add(1)
	return c.Codec.Open(ctx, token, keys)
}

type fixture struct {
	*verifier.Verifier
	t          *testing.T
	clock      *kit.Clock
	ring       *core.Keyring
	protection core.Protection
	holder     *core.Key
	opened     atomic.Int32
}

func newFixture(t *testing.T, config verifier.Config) *fixture {
	f := &fixture{t: t, clock: kit.NewClock(), holder: kit.Key("", core.ES256)}
	f.protection = core.Protection{
		Signing:    kit.Key("s", core.ES256).Precomputed(),
		Encryption: kit.Key("e", core.AESCCM),
	}
	f.ring = kit.Ring(issuer, f.protection.Signing, f.protection.Encryption)
	config.Audiences, config.Keys, config.Now = []string{"edge"}, f.ring, f.clock.Now
	config.Decoders = []core.Decoder{countingCodec{jwt.Codec{}, &f.opened}, cwt.Codec{}}
	f.Verifier = kit.Must(verifier.New(config))
	return f
}

// An attempt is a valid request until a test changes one of its parts.
type attempt struct {
	codec      core.Codec
	claims     core.Claims
	protection core.Protection
	proof      core.DPoPProof
	target     core.Target
	// tamper changes the request after it has been signed.
	tamper func(*verifier.Request)
}

func (f *fixture) attempt() *attempt {
	now := f.clock.Now()
	return &attempt{
		codec: jwt.Codec{}, protection: f.protection,
		claims: core.Claims{
			Issuer:       issuer,
			Subject:      "ada",
			ClientID:     "app",
			ID:           "AQ",
			Audience:     []string{"edge"},
			Scope:        core.Scope{"read", "dim"},
			IssuedAt:     now,
			Expires:      now.Add(time.Hour),
			Confirmation: core.Confirmation{JWKThumbprint: new(f.holder.JWKThumbprint())},
		},
		proof: core.DPoPProof{Signature: core.Signature{Key: f.holder}, Method: "GET", URL: lampURL, IssuedAt: now},
		target: core.Target{
			Method: "GET",
			URLs:   []string{"https://alias.example/lamp", lampURL},
			Policy: core.Policy{Scope: core.Scope{"read"}},
		},
	}
}

func (a *attempt) token() []byte {
	return kit.Must(a.codec.Seal(context.Background(), &a.claims, a.protection))
}

func (a *attempt) with(token []byte) verifier.Request {
	proof := a.proof
	if proof.TokenHash == nil {
		hash := sha256.Sum256(token)
		proof.TokenHash = hash[:]
	}
	if proof.ID == "" {
		proof.ID = secret.Text(12)
	}
	signed := kit.Must(jwt.SignDPoP(&proof))
	request := verifier.Request{Token: token, Proof: kit.Must(jwt.ParseDPoP(signed)), Target: a.target}
	if a.tamper != nil {
		a.tamper(&request)
	}
	return request
}

func (a *attempt) request() verifier.Request { return a.with(a.token()) }

func (f *fixture) admits(request verifier.Request) core.Access {
	f.t.Helper()
	access, err := f.Admit(f.t.Context(), request)
	if err != nil {
		f.t.Fatal(err)
	}
	return access
}

func (f *fixture) refuses(request verifier.Request, code core.Code, hint string) {
	f.t.Helper()
	_, err := f.Admit(f.t.Context(), request)
	kit.WantRefusal(f.t, err, code, hint)
}

func dpop(r *verifier.Request) *core.DPoPProof { return r.Proof.(*core.DPoPProof) }

func TestAdmitRefusesEachFault(t *testing.T) {
	f := newFixture(t, verifier.Config{})
	now, otherKey := f.clock.Now(), kit.Key("s", core.ES256)
	tamper := func(change func(*verifier.Request)) func(*attempt) { return func(a *attempt) { a.tamper = change } }
	for _, c := range []struct {
		hint   string
		code   core.Code
		change func(*attempt)
	}{
		{"does not verify", core.InvalidToken, func(a *attempt) { a.protection.Signing = otherKey }},
		{"names issuer", core.InvalidToken, func(a *attempt) { a.claims.Issuer = issuer + "/other" }},
		{"expired 0 s ago", core.InvalidToken, func(a *attempt) { a.claims.Expires = now }},
		{"no expiry", core.InvalidToken, func(a *attempt) {
			a.codec = cwt.Codec{}
			a.claims.Confirmation = core.Confirmation{Key: f.holder}
			a.claims.Expires = time.Time{}
		}},
		{"not valid for another 31 s", core.InvalidToken, func(a *attempt) {
			a.claims.NotBefore = now.Add(31 * time.Second)
		}},
		{"issued 31 s in the future", core.InvalidToken, func(a *attempt) {
			a.claims.IssuedAt = now.Add(31 * time.Second)
		}},
		{"for audience ['Edge']", core.InvalidToken, func(a *attempt) { a.claims.Audience = []string{"Edge"} }},
		{"no cnf", core.InvalidToken, func(a *attempt) { a.claims.Confirmation = core.Confirmation{} }},
		{"the limit is 8192", core.InvalidToken, func(a *attempt) { a.claims.Subject = strings.Repeat("a", 8192) }},
		{"no format", core.InvalidToken, tamper(func(r *verifier.Request) { r.Token = []byte("opaque") })},
		{"no access token", core.InvalidToken, tamper(func(r *verifier.Request) { r.Token = nil })},
		{"does not prove possession", core.InvalidToken, tamper(func(r *verifier.Request) { r.Proof = nil })},
		{"another key than the proof's", core.InvalidToken, func(a *attempt) { a.proof.Key = otherKey }},
		{"another key than the session's", core.InvalidToken, tamper(func(r *verifier.Request) {
			r.Proof = &core.DTLSProof{Key: kit.Key("", core.PSK)}
		})},
		{"htm is 'get'", core.InvalidDPoPProof, func(a *attempt) { a.proof.Method = "get" }},
		{"htu is", core.InvalidDPoPProof, func(a *attempt) { a.proof.URL = lampURL + "/" }},
		{"no public URL", core.InvalidDPoPProof, func(a *attempt) { a.target.URLs = nil }},
		{"proof is 61 s old, the limit is 60 s", core.InvalidDPoPProof, func(a *attempt) {
			a.proof.IssuedAt = now.Add(-61 * time.Second)
		}},
		{"dated 31 s ahead", core.InvalidDPoPProof, func(a *attempt) { a.proof.IssuedAt = now.Add(31 * time.Second) }},
		{"ath must be", core.InvalidDPoPProof, func(a *attempt) { a.proof.TokenHash = make([]byte, 32) }},
		{"hash of this access token", core.InvalidDPoPProof, func(a *attempt) { a.proof.TokenHash = []byte{} }},
		{"signature does not verify under its jwk", core.InvalidDPoPProof, tamper(func(r *verifier.Request) {
			dpop(r).Value[9] ^= 1
		})},
		{"needs scope 'read write'", core.InsufficientScope, func(a *attempt) {
			a.target.Scope = core.Scope{"read", "write"}
		}},
	} {
		t.Run(c.hint, func(t *testing.T) {
			f.t = t
			a := f.attempt()
			c.change(a)
			f.refuses(a.request(), c.code, c.hint)
			f.admits(f.attempt().request())
		})
	}
}

func TestAdmitAtTheLimits(t *testing.T) {
	f := newFixture(t, verifier.Config{})
	for _, offset := range []time.Duration{-60 * time.Second, 30 * time.Second} {
		a := f.attempt()
		a.proof.IssuedAt, a.proof.URL = f.clock.Now().Add(offset), "HTTPS://RS.example:443/%6Camp?on"
		a.claims.NotBefore, a.claims.Expires = f.clock.Now().Add(30*time.Second), f.clock.Now().Add(time.Second)
		got := f.admits(a.request())
		if got.ClientID != "app" || got.Subject != "ada" || got.Issuer != issuer || got.Scope.String() != "read dim" ||
			got.Format != core.JWT || got.Proof != core.DPoP || !got.Expires.Equal(a.claims.Expires) {
			t.Errorf("got %+v", got)
		}
	}
}

func TestReplayIsRefusedForAsLongAsTheProofIsFresh(t *testing.T) {
	f := newFixture(t, verifier.Config{})
	a := f.attempt()
	a.proof.IssuedAt = f.clock.Now().Add(30 * time.Second)
	request := a.request()
	f.admits(request)

	// (r, n − s) is a second valid signature of the same text.
	s := dpop(&request).Value[32:]
	new(big.Int).Sub(elliptic.P256().Params().N, new(big.Int).SetBytes(s)).FillBytes(s)
	for range 91 {
		f.refuses(request, core.InvalidDPoPProof, "replay")
		f.clock.Advance(time.Second)
	}
	f.refuses(request, core.InvalidDPoPProof, "61 s old")
}

func TestFullReplayTableAdmitsNoReplay(t *testing.T) {
	f := newFixture(t, verifier.Config{RememberedProofs: 4})
	first := f.attempt().request()
	f.admits(first)
	for range 10 {
		f.clock.Advance(time.Second)
		f.admits(f.attempt().request())
	}
	f.refuses(first, core.InvalidDPoPProof, "too old to rule out a replay")
}

func TestForgedProofDoesNotSpendTheRealOne(t *testing.T) {
	f := newFixture(t, verifier.Config{})
	request := f.attempt().request()
	dpop(&request).Value[0] ^= 1
	f.refuses(request, core.InvalidDPoPProof, "signature")
	dpop(&request).Value[0] ^= 1
	f.admits(request)
}

func TestOfConcurrentUsesOfAProofOnePasses(t *testing.T) {
	f := newFixture(t, verifier.Config{})
	request := f.attempt().request()
	var admitted atomic.Int32
	var group sync.WaitGroup
	for range 50 {
		group.Go(func() {
			if _, err := f.Admit(t.Context(), request); err == nil {
				admitted.Add(1)
			}
		})
	}
	group.Wait()
	if admitted.Load() != 1 {
		t.Errorf("%d were admitted", admitted.Load())
	}
}

func TestCacheSparesTheSignatureAndStillHonoursExpiry(t *testing.T) {
	f := newFixture(t, verifier.Config{CachedTokens: 1})
	token, other := f.attempt().token(), f.attempt().token()
	for range 3 {
		f.admits(f.attempt().with(token))
	}
	if f.opened.Load() != 2 {
		t.Errorf("%d tokens were opened; the second use must cache the token", f.opened.Load())
	}
	for range 100 {
		f.refuses(verifier.Request{Token: other}, core.InvalidToken, "possession")
	}
	f.admits(f.attempt().with(token))
	if f.opened.Load() != 102 {
		t.Errorf("%d tokens were opened; an unproven one must not displace the cached one", f.opened.Load())
	}
	f.clock.Advance(time.Hour)
	f.refuses(f.attempt().with(token), core.InvalidToken, "expired")
}

func TestKeysThatEarnATableKeepTheirVerdicts(t *testing.T) {
	for _, algorithm := range []core.Algorithm{core.ES256, core.Ed25519, core.ES384, core.RS256, core.PS256} {
		f := newFixture(t, verifier.Config{})
		f.holder = kit.Key("", algorithm)
		for range 6 {
			request := f.attempt().request()
			dpop(&request).Signed[40] ^= 1
			f.refuses(request, core.InvalidDPoPProof, "signature")
			f.admits(f.attempt().request())
		}
	}
}

func TestNonces(t *testing.T) {
	config := verifier.Config{RequireNonce: true, NonceLifetime: 10 * time.Second}
	f := newFixture(t, config)
	withNonce := func(nonce string) verifier.Request {
		a := f.attempt()
		a.proof.Nonce = nonce
		return a.request()
	}
	nonce := f.Nonce()
	f.refuses(withNonce(""), core.UseDPoPNonce, "nonce")
	f.refuses(withNonce(newFixture(t, config).Nonce()), core.UseDPoPNonce, "nonce")
	f.clock.Advance(5 * time.Second)
	f.admits(withNonce(nonce))
	f.clock.Advance(5 * time.Second)
	f.refuses(withNonce(nonce), core.UseDPoPNonce, "nonce")
	f.admits(withNonce(f.Nonce()))
}

func TestProvenKeyAtTheTokenEndpoint(t *testing.T) {
	f := newFixture(t, verifier.Config{})
	request := f.attempt().request()
	if key, err := f.ProvenKey(t.Context(), "app", request.Proof, request.Target); err != nil || !key.Equal(f.holder) {
		t.Fatalf("got %v, %v", key, err)
	}
	_, err := f.ProvenKey(t.Context(), "another client", request.Proof, request.Target)
	kit.WantRefusal(t, err, core.InvalidDPoPProof, "replay")

	_, err = f.ProvenKey(t.Context(), "app", &core.DTLSProof{Key: f.holder}, request.Target)
	kit.WantRefusal(t, err, core.InvalidRequest, "only carry a DPoP proof")

	macked := dpop(new(f.attempt().request()))
	macked.Key = kit.Key("", core.HS256)
	macked.Value = kit.Must(macked.Key.Sign(macked.Signed))
	_, err = f.ProvenKey(t.Context(), "app", macked, request.Target)
	kit.WantRefusal(t, err, core.InvalidDPoPProof, "signature")
}
