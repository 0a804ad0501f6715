package trust_test

import (
	"errors"
	"fmt"
	"net/netip"
	"testing"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/core/verifier"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
	"github.com/edgeauth/edgeauth/tokens/jwt"
	"github.com/edgeauth/edgeauth/trust"
)

func newKeySets(server *testnode.KeyServer, clock *kit.Clock, networks ...netip.Prefix) *trust.KeySets {
	return kit.Must(trust.NewKeySets(trust.KeySetConfig{
		Origins:  []string{server.URL},
		Networks: networks,
		Roots:    server.Roots(),
		Now:      clock.Now,
	}))
}

var loopback = netip.MustParsePrefix("127.0.0.0/8")

func TestKeySetIsCachedRenewedAndRateLimited(t *testing.T) {
	server, clock := testnode.NewKeyServer(t), kit.NewClock()
	sets := newKeySets(server, clock, loopback)
	want := func(id string, wantErr error, fetches int32) {
		t.Helper()
		hasID := func(key core.PublishedKey) bool { return key.Key.ID() == id }
		_, _, err := sets.FindKey(t.Context(), server.URL+"/keys", hasID)
		if !errors.Is(err, wantErr) || server.Fetches.Load() != fetches {
			t.Fatalf("%s: got %v after %d fetches", id, err, server.Fetches.Load())
		}
	}
	first, second := kit.Named(nil, "a"), kit.Named(nil, "a")
	server.Publish(map[string]*kit.Identity{"1": first})
	want("1", nil, 1)
	want("1", nil, 1)
	server.Publish(map[string]*kit.Identity{"1": first, "2": second})
	want("2", nil, 2)
	for range 20 {
		want("random", core.ErrNotFound, 3)
	}
	clock.Advance(10 * time.Second)
	want("random", core.ErrNotFound, 4)

	server.Publish(map[string]*kit.Identity{"2": second})
	want("1", nil, 4)
	clock.Advance(5 * time.Minute)
	want("1", core.ErrNotFound, 5)

	server.Close()
	want("2", nil, 5)
	clock.Advance(5 * time.Minute)
	_, _, err := sets.FindKey(t.Context(), server.URL+"/keys", func(core.PublishedKey) bool { return true })
	kit.WantRefusal(t, err, core.TemporarilyUnavailable, "cannot be fetched")
}

func TestURLIsFetchedOnlyForAValidTokenAndAnOpenNetwork(t *testing.T) {
	server := testnode.NewKeyServer(t)
	clock := kit.NewClock()
	issuerKey := kit.Key("k", core.ES256)
	owner, spare := kit.Named(nil, "a"), kit.Named(nil, "a")
	server.Publish(map[string]*kit.Identity{"1": owner, "2": spare})
	type attempt struct {
		sets         core.KeySetSource
		signer       *core.Key
		audience     string
		confirmation core.Confirmation
		proofKeyID   string
	}
	admit := func(change func(*attempt)) error {
		sets := newKeySets(server, clock, loopback)
		a := attempt{sets, issuerKey, "edge", core.Confirmation{KeySetURL: server.URL}, "1"}
		change(&a)
		rs := kit.Must(verifier.New(verifier.Config{
			Audiences: []string{"edge"},
			Keys:      kit.Ring("as", issuerKey),
			Decoders:  []core.Decoder{jwt.Codec{}},
			KeySets:   a.sets,
			Now:       clock.Now,
		}))
		token := kit.Must(jwt.Codec{}.Seal(t.Context(), &core.Claims{
			Issuer:       "as",
			Subject:      "a",
			ClientID:     "a",
			ID:           "a",
			Audience:     []string{a.audience},
			IssuedAt:     clock.Now(),
			Expires:      clock.Now().Add(time.Hour),
			Confirmation: a.confirmation,
		}, core.Protection{Signing: a.signer}))
		// As a client of another make signs: with a kid, and without its key.
		signed := fmt.Appendf(nil, "covers %s", token)
		proof := &core.JpopProof{Nonce: rs.JpopNonce(), Signature: core.Signature{
			KeyID:     a.proofKeyID,
			Algorithm: core.ES256,
			Signed:    signed,
			Value:     kit.Must(owner.Key.Sign(signed)),
		}}
		_, err := rs.Admit(t.Context(), verifier.Request{Token: token, Proof: proof})
		return err
	}
	for hint, change := range map[string]func(*attempt){
		"does not verify":       func(a *attempt) { a.signer = kit.Key("k", core.ES256) },
		"for audience":          func(a *attempt) { a.audience = "other" },
		"not among the origins": func(a *attempt) { a.confirmation.KeySetURL = "https://keys.invalid" },
		"cannot be fetched":     func(a *attempt) { a.sets = newKeySets(server, clock) },
		"fetches none":          func(a *attempt) { a.sets = nil },
	} {
		kit.WantError(t, admit(change), hint)
	}
	if fetches := server.Fetches.Load(); fetches != 0 {
		t.Errorf("there were %d fetches", fetches)
	}
	kit.WantError(t, admit(func(a *attempt) { a.proofKeyID = "" }), "needs a kid")
	kit.WantError(t, admit(func(a *attempt) { a.confirmation.KeyID = "2" }), "does not verify")
	kit.Check(admit(func(a *attempt) { a.confirmation.KeyID, a.proofKeyID = "1", "" }))
	kit.Check(admit(func(*attempt) {}))
}
