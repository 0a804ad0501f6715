package verifier_test

import (
	"context"
	"errors"
	"strconv"
	"testing"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/core/verifier"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/tokens/cwt"
)

func (f *fixture) forPSK(key *core.Key, scope ...string) *attempt {
	a := f.attempt()
	a.codec, a.claims.Confirmation, a.claims.Scope = cwt.Codec{}, core.Confirmation{Key: key}, scope
	return a
}

func (f *fixture) hold(a *attempt) error {
	_, err := f.Hold(f.t.Context(), a.token())
	return err
}

func onSession(key *core.Key, scope ...string) verifier.Request {
	return verifier.Request{Proof: &core.DTLSProof{Key: key}, Target: core.Target{Policy: core.Policy{Scope: scope}}}
}

func TestHeldTokenIsCheckedOnEveryRequest(t *testing.T) {
	f, key := newFixture(t, verifier.Config{}), kit.Key("kid", core.PSK)
	f.refuses(onSession(key), core.InvalidToken, "send a valid one")
	_, err := f.HeldKey("kid")
	kit.WantRefusal(t, err, core.InvalidToken, "/authz-info")

	kit.Check(f.hold(f.forPSK(key, "read")))
	if held, err := f.HeldKey("kid"); err != nil || !held.Equal(key) || !f.Holds(key) {
		t.Fatalf("got %v, %v", held, err)
	}
	if access := f.admits(onSession(key, "read")); access.Proof != core.DTLS || access.Format != core.CWT {
		t.Errorf("got %+v", access)
	}
	f.refuses(onSession(key, "write"), core.InsufficientScope, "write")
	namesake := kit.Key("kid", core.PSK)
	f.refuses(onSession(namesake), core.InvalidToken, "another key")
	if f.Holds(namesake) {
		t.Error("a token is held for another key of the same ID")
	}

	f.clock.Advance(time.Hour)
	f.refuses(onSession(key, "read"), core.InvalidToken, "expired")
	if _, err := f.HeldKey("kid"); err == nil || f.Holds(key) {
		t.Error("an expired token still yields its key")
	}
	kit.Check(f.hold(f.forPSK(kit.Key("other", core.PSK))))
	f.refuses(onSession(key, "read"), core.InvalidToken, "was dropped")
}

func TestHoldRefusals(t *testing.T) {
	f, key := newFixture(t, verifier.Config{}), kit.Key("kid", core.PSK)
	older := f.forPSK(key, "read", "write")
	kit.Check(f.hold(older))
	f.clock.Advance(time.Second)
	kit.Check(f.hold(f.forPSK(key, "read")))

	kit.WantRefusal(t, f.hold(older), core.InvalidToken, "newer token")
	kit.WantRefusal(t, f.hold(f.forPSK(kit.Key("kid", core.PSK))), core.InvalidToken, "in use for another key")
	kit.WantRefusal(t, f.hold(f.forPSK(kit.Key("m", core.MasterSecret))), core.InvalidRequest, "nonce1")
	anothers := f.forPSK(key, "write")
	anothers.claims.ClientID = "another"
	kit.WantRefusal(t, f.hold(anothers), core.InvalidToken, "another client's")

	foreign := f.forPSK(key, "write")
	foreign.protection.Encryption = kit.Key("f", core.AESCCM)
	f.ring.Trust("https://another.example", foreign.protection.Encryption)
	kit.WantRefusal(t, f.hold(foreign), core.InvalidToken, "in use for another key")

	misaddressed := f.forPSK(key, "write")
	misaddressed.claims.Audience = []string{"lamp"}
	kit.WantRefusal(t, f.hold(misaddressed), core.InvalidToken, "audience")

	f.refuses(onSession(key, "write"), core.InsufficientScope, "")
	f.admits(onSession(key, "read"))
}

func TestMasterSecretServesOnlyItsOwnContext(t *testing.T) {
	f, key := newFixture(t, verifier.Config{}), kit.Key("m", core.MasterSecret)
	kit.Must(f.HoldForOSCORE(t.Context(), f.forPSK(key, "read").token()))
	f.admits(verifier.Request{Proof: &core.OSCOREProof{Key: key}})
	f.refuses(onSession(key), core.InvalidToken, "another key")

	update := f.forPSK(key, "write")
	update.claims.Confirmation = core.Confirmation{KeyID: key.ID()}
	namesake := kit.Key(key.ID(), core.MasterSecret)
	err := f.UpdateOSCORE(t.Context(), update.token(), &core.OSCOREProof{Key: namesake})
	kit.WantRefusal(t, err, core.InvalidToken, "another key")
	kit.Check(f.UpdateOSCORE(t.Context(), update.token(), &core.OSCOREProof{Key: key}))
}

func TestKeysWithoutIDsDoNotCollide(t *testing.T) {
	f, first, second := newFixture(t, verifier.Config{}), kit.Key("", core.PSK), kit.Key("", core.PSK)
	kit.Check(f.hold(f.forPSK(first, "read")))
	kit.Check(f.hold(f.forPSK(second, "write")))
	f.admits(onSession(first, "read"))
	f.admits(onSession(second, "write"))
}

func TestUploadsNeverEvictATokenInUse(t *testing.T) {
	f, inUse := newFixture(t, verifier.Config{HeldTokens: 5}), kit.Key("in use", core.PSK)
	kit.Check(f.hold(f.forPSK(inUse)))
	f.admits(onSession(inUse))
	for n := range 20 {
		kit.Check(f.hold(f.forPSK(kit.Key(strconv.Itoa(n), core.PSK))))
	}
	f.admits(onSession(inUse))
	for n := range 20 {
		if _, err := f.HeldKey(strconv.Itoa(n)); (err == nil) != (n >= 16) {
			t.Errorf("upload %d: %v", n, err)
		}
	}
}

func TestEveryProfileHasItsProofChecked(t *testing.T) {
	for _, profile := range core.Profiles() {
		t.Run(string(profile), func(t *testing.T) {
			f := newFixture(t, verifier.Config{})
			traits := profile.Traits()
			key := kit.Key("kid", traits.KeyAlgorithm)
			token := f.forPSK(key, "read").token()
			otherKey := kit.Key("kid", traits.KeyAlgorithm)
			f.refuses(verifier.Request{Token: token, Proof: traits.NewProof(otherKey)}, core.InvalidToken, "")
			f.admits(verifier.Request{Token: token, Proof: traits.NewProof(key)})
		})
	}
}

func TestRecheckEndsAccessUnlessTheIssuerIsOnlyUnreachable(t *testing.T) {
	for name, c := range map[string]struct {
		refusal error
		ends    bool
	}{
		"admitted":    {nil, false},
		"unreachable": {core.Refuse(core.TemporarilyUnavailable, "no answer"), false},
		"cut off":     {core.Refuse(core.TemporarilyUnavailable, "no news").Because(core.CutOff), true},
		"revoked":     {core.Refuse(core.InvalidToken, "revoked"), true},
		"failure":     {errors.New("failure"), true},
	} {
		t.Run(name, func(t *testing.T) {
			err := verifier.Recheck(t.Context(), func(ctx context.Context) error {
				if ctx.Err() == nil {
					t.Error("the check may wait for an issuer")
				}
				return c.refusal
			})
			if (err != nil) != c.ends {
				t.Errorf("got %v", err)
			}
		})
	}
}
