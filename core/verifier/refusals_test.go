package verifier_test

import (
	"context"
	"crypto/x509"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/core/verifier"
	"github.com/edgeauth/edgeauth/internal/secret"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/tokens/cwt"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

var errSource = errors.New("the source has failed")

// A source stands for all that a verifier asks. With err set, each answer is that.
type source struct {
	err       error
	published []core.PublishedKey
	lead      time.Duration
}

func (s *source) Revoked(context.Context, *core.Token) (bool, error) { return false, s.err }
func (s *source) ProofLead() (time.Duration, error)                  { return s.lead, s.err }
func (s *source) SetProofLead(time.Duration) error                   { return s.err }
func (s *source) IsNew(*core.Token) bool                             { return false }

func (s *source) ClientKeys(context.Context, string, string) (core.Confirmation, error) {
	return core.Confirmation{}, s.err
}

func (s *source) FindKey(
	_ context.Context, _ string, wanted func(core.PublishedKey) bool,
) (core.PublishedKey, int, error) {
	if index := slices.IndexFunc(s.published, wanted); index >= 0 {
		return s.published[index], len(s.published), nil
	}
	return core.PublishedKey{}, 0, core.ErrNotFound
}

type query string

func (q query) Query() string        { return string(q) }
func (query) Header(string) []string { return nil }
func (query) Body() ([]byte, error)  { return nil, nil }
func (query) Channel() []byte        { return nil }

func signature(key *core.Key) core.Signature {
	signed := secret.Bytes(16)
	return core.Signature{Key: key, Algorithm: key.Algorithm(), Signed: signed, Value: kit.Must(key.Sign(signed))}
}

func TestBadConfigurations(t *testing.T) {
	for i, change := range []func(*verifier.Config){
		func(*verifier.Config) {},
		func(c *verifier.Config) { c.Audiences = nil },
		func(c *verifier.Config) { c.Keys = nil },
		func(c *verifier.Config) { c.Decoders = nil },
		func(c *verifier.Config) { c.CachedTokens = -1 },
		func(c *verifier.Config) { c.MaxProofAge = -1 },
		func(c *verifier.Config) { c.History = &source{err: errSource} },
	} {
		config := verifier.Config{
			Audiences: []string{"edge"},
			Keys:      new(core.Keyring),
			Decoders:  []core.Decoder{jwt.Codec{}},
		}
		change(&config)
		if _, err := verifier.New(config); (err == nil) != (i == 0) {
			t.Errorf("change %d: %v", i, err)
		}
	}
}

func TestEachKindOfProofNeedsTheBoundKey(t *testing.T) {
	f, otherKey := newFixture(t, verifier.Config{}), kit.Key("", core.ES256)
	a := f.attempt()
	a.claims.Confirmation, a.target.Message = core.Confirmation{Key: f.holder}, query("")
	token, now := a.token(), f.clock.Now()
	request := func(proof core.Proof) verifier.Request {
		return verifier.Request{Token: token, Proof: proof, Target: a.target}
	}
	pop := func(key *core.Key) *core.PoPProof {
		return &core.PoPProof{
			Signature: signature(key),
			Token:     string(token),
			Method:    "GET",
			Host:      "rs.example",
			Path:      "/lamp",
			IssuedAt:  now,
		}
	}
	for _, proof := range []func(*core.Key) core.Proof{
		func(key *core.Key) core.Proof { return pop(key) },
		func(key *core.Key) core.Proof {
			return &core.JpopProof{Signature: signature(key), Nonce: f.JpopNonce()}
		},
		func(key *core.Key) core.Proof {
			expires := now.Add(time.Minute)
			return &core.RegisteredProof{Signature: signature(key), ID: "1", IssuedAt: now, Expires: expires}
		},
	} {
		f.refuses(request(proof(otherKey)), core.InvalidToken, "another key")
		valid := request(proof(f.holder))
		f.admits(valid)
		f.refuses(valid, core.InvalidToken, "it has been used before")
	}

	noMessage, otherToken, absentParameter := request(pop(f.holder)), pop(f.holder), pop(f.holder)
	noMessage.Target.Message, otherToken.Token, absentParameter.Query.Names = nil, "other", []string{"absent"}
	f.refuses(noMessage, core.InvalidToken, "not for this token and transport")
	f.refuses(request(otherToken), core.InvalidToken, "not for this token and transport")
	f.refuses(request(absentParameter), core.InvalidToken, "does not match the signed q")
	for _, nonce := range []string{"AAAA", "!", newFixture(t, verifier.Config{}).JpopNonce()} {
		proof := &core.JpopProof{Signature: signature(f.holder), Nonce: nonce}
		f.refuses(request(proof), core.InvalidToken, "stale or unknown")
	}
}

func TestDPoPNeedsAKeyForTheTokensAlgorithm(t *testing.T) {
	f := newFixture(t, verifier.Config{})
	a := f.attempt()
	a.proof.Key = kit.Key("", core.PS256)
	a.claims.Confirmation = core.Confirmation{Key: a.proof.Key}
	keyless := a.request()
	dpop(&keyless).Key = nil
	f.refuses(keyless, core.InvalidDPoPProof, "by a public key")
	f.admits(a.request())
	a.proof.Key = kit.Key("", core.RS256)
	f.refuses(a.request(), core.InvalidDPoPProof, "the token's key is for PS256")
}

func TestKeysThatATokenOnlyNames(t *testing.T) {
	sets := &source{published: []core.PublishedKey{
		{Key: kit.Key("a", core.ES256), Certificate: []byte("a")},
		{Key: kit.Key("b", core.ES256)},
	}}
	f := newFixture(t, verifier.Config{KeySets: sets, ClientKeys: &source{err: errSource}})
	a := f.attempt()
	a.claims.Confirmation = core.Confirmation{KeySetURL: "https://keys.example", KeyID: "a"}
	with := func(proof core.Proof) verifier.Request {
		return verifier.Request{Token: a.token(), Proof: proof, Target: a.target}
	}
	shown := func(raw string) core.Proof {
		return &core.CertificateProof{Chain: []*x509.Certificate{{Raw: []byte(raw)}}}
	}
	f.admits(with(shown("a")))
	f.refuses(with(shown("b")), core.InvalidToken, "no longer has that key")
	f.refuses(with(new(core.CertificateProof)), core.InvalidToken, "does not prove")

	a.claims.Confirmation.KeyID = ""
	unnamed := &core.JpopProof{Signature: signature(sets.published[0].Key), Nonce: f.JpopNonce()}
	unnamed.Key = nil
	f.refuses(with(unnamed), core.InvalidToken, "needs a kid")
	unnamed.KeyID = "a"
	f.admits(with(unnamed))

	a.claims.Confirmation = core.Confirmation{ClientID: "app"}
	if _, err := f.Admit(t.Context(), a.request()); !errors.Is(err, errSource) {
		t.Errorf("got %v", err)
	}
	a.claims.Confirmation = core.Confirmation{Key: kit.Key("", core.ES256)}
	f.refuses(a.request(), core.InvalidToken, "another key")

	offline := newFixture(t, verifier.Config{})
	a = offline.attempt()
	a.claims.Confirmation = core.Confirmation{KeySetURL: "https://keys.example", KeyID: "a"}
	offline.refuses(a.request(), core.InvalidToken, "fetches none")
}

func TestCheckTokenRefusesEachFault(t *testing.T) {
	revocations := new(source)
	f := newFixture(t, verifier.Config{RequireEncryption: true, Revocations: revocations})
	for hint, change := range map[string]func(*attempt){
		"the limit is 8192": func(a *attempt) { a.claims.Subject = strings.Repeat("a", 8192) },
		"only exi":          func(a *attempt) { a.claims.Expires, a.claims.Lifetime = time.Time{}, time.Hour },
		"no cnf that binds": func(a *attempt) { a.claims.Confirmation = core.Confirmation{} },
		"only encrypted":    func(a *attempt) { a.protection.Nested = false },
		"has failed":        func(*attempt) { revocations.err = errSource },
	} {
		a := f.attempt()
		a.codec = cwt.Codec{}
		a.claims.Confirmation = core.Confirmation{Key: f.holder}
		a.protection.Nested = true
		revocations.err = nil
		kit.Must(f.CheckToken(t.Context(), a.token()))
		change(a)
		_, err := f.CheckToken(t.Context(), a.token())
		kit.WantError(t, err, hint)
	}
}

func TestOSCORETokensAreChecked(t *testing.T) {
	f, key := newFixture(t, verifier.Config{}), kit.Key("m", core.MasterSecret)
	hold := func(a *attempt) error { _, err := f.HoldForOSCORE(t.Context(), a.token()); return err }
	first, update := f.forPSK(key), f.forPSK(key)
	update.claims.Confirmation = core.Confirmation{KeyID: key.ID()}
	updateBy := func(a *attempt) error { return f.UpdateOSCORE(t.Context(), a.token(), &core.OSCOREProof{Key: key}) }
	kit.WantError(t, updateBy(update), "names no key")
	kit.Check(hold(first))
	kit.WantError(t, hold(f.forPSK(kit.Key("m", core.MasterSecret))), "in use for another key")
	_, err := f.HeldKey("m")
	kit.WantError(t, err, "no token for DTLS")
	first.claims.Expires, update.claims.Expires = f.clock.Now(), f.clock.Now()
	kit.WantError(t, hold(first), "expired")
	kit.WantError(t, updateBy(update), "expired")
}

func TestProofAheadNeedsANonceIfThatCannotBeNoted(t *testing.T) {
	history := new(source)
	f := newFixture(t, verifier.Config{History: history})
	f.clock.Advance(time.Second)
	history.err = errSource
	a := f.attempt()
	f.admits(a.request())
	a.proof.IssuedAt = a.proof.IssuedAt.Add(time.Second)
	f.refuses(a.request(), core.UseDPoPNonce, "nonce")
	a.proof.Nonce = f.Nonce()
	f.admits(a.request())
}
