package test

import (
	"bytes"
	"context"
	"encoding/json"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/client"
	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
	"github.com/edgeauth/edgeauth/keystore"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

func signingKey(n *testnode.Node) string { return kit.Must(n.Admin().Status(n.T.Context())).SigningKey }

func after(d time.Duration) *time.Duration { return &d }

func TestRotationPublishesFirstAndRetiresLast(t *testing.T) {
	n := testnode.Start(t, "")
	config, old := n.Register(edgeauth.Client{}), signingKey(n)
	report := kit.Must(n.Admin().RotateKeys(t.Context(), edgeauth.Rotation{}))
	isNext := func(k edgeauth.KeyInfo) bool { return k.State == edgeauth.KeyPending && k.Published }
	next := report.Keys[slices.IndexFunc(report.Keys, isNext)].ID
	published := func() string { return n.Send(n.Request("GET", "/jwks", "")).Want(200, next).Body }

	n.Clock.Advance(119 * time.Second)
	last := kit.Must(n.Client(config).HTTPToken(t.Context()))
	if signingKey(n) != old || !strings.Contains(published(), old) {
		t.Fatal("the new key signs too early")
	}
	n.Restart()
	if signingKey(n) != next {
		t.Fatal("the new key does not sign")
	}
	n.Clock.Advance(time.Hour - 2*time.Second)
	present(n, last).Want(200)
	n.Clock.Advance(6 * time.Minute)
	if strings.Contains(published(), old) {
		t.Error("the old key is still published")
	}
	useBothTransports(n, n.Client(config))
}

func TestOldKeyOutlivesALongToken(t *testing.T) {
	n := testnode.Start(t, "")
	n.Register(edgeauth.Client{})
	lasting := mintLasting(n)
	kit.Must(n.Admin().RotateKeys(t.Context(), edgeauth.Rotation{After: after(0)}))
	n.Clock.Advance(999 * time.Hour)
	if !kit.Must(n.Admin().Verify(t.Context(), lasting, "")).Valid {
		t.Error("the token has lost its key")
	}
}

// Each request has a new token, and none is tried again.
func TestRotationUnderLoadFailsNoRequest(t *testing.T) {
	as := testnode.Start(t, "")
	rs := testnode.Start(t, resourceOnly+trusting(as, edgeauth.Resource{Audience: "lamp", FetchesKeys: true}))
	ctx, stop := context.WithCancel(t.Context())
	rounds := make(chan struct{})
	var load sync.WaitGroup
	for _, format := range []core.Format{core.JWT, core.CWT} {
		allow := testnode.Allow("edge=read", "lamp=dim")
		config := as.Register(edgeauth.Client{ID: string(format), Format: format, Allow: allow})
		for audience, server := range map[string]*testnode.Node{"edge": as, "lamp": rs} {
			load.Go(func() {
				for ctx.Err() == nil {
					// Its key is symmetric, so it needs the shared key too.
					form := kit.With(forItself, "audience", audience, "token_type", "pop")
					issued := as.Post("/token", config, form, nil)
					key := kit.Must(jwt.ParseKey([]byte(issued.Member("cnf", "jwk"))))
					request := server.Signed(server.Request("GET", "/whoami", ""), key, issued.Member("access_token"))
					if response := server.Send(request); response.Status != 200 {
						t.Errorf("%s at %s: %d %s", format, audience, response.Status, response.Body)
					}
					select {
					case rounds <- struct{}{}:
					case <-ctx.Done():
					}
				}
			})
		}
	}
	signers := map[string]bool{}
	for _, wait := range []*time.Duration{nil, after(0), nil, after(0)} {
		for _, resource := range []string{"", "lamp"} {
			kit.Must(as.Admin().RotateKeys(t.Context(), edgeauth.Rotation{Resource: resource, After: wait}))
		}
		for range 15 {
			for range 8 {
				<-rounds
			}
			as.Clock.Advance(10 * time.Second)
			rs.Clock.Advance(10 * time.Second)
		}
		signers[signingKey(as)] = true
	}
	stop()
	load.Wait()
	if len(signers) != 4 {
		t.Errorf("%d keys have signed", len(signers))
	}
}

func TestSharedKeyIsHandedOverByReload(t *testing.T) {
	as := testnode.Start(t, "")
	account := kit.Must(as.Admin().AddResource(t.Context(), edgeauth.Resource{Audience: "lamp"}))
	file := kit.File(t, kit.Must(json.Marshal(account)))
	rs := testnode.Start(t, resourceOnly+issuerTable(as, file))
	rotation := edgeauth.Rotation{Resource: "lamp", After: after(time.Minute)}
	account.SharedKeys = *kit.Must(as.Admin().RotateKeys(t.Context(), rotation)).Shared
	kit.Check(os.WriteFile(file, kit.Must(json.Marshal(account)), 0o600))
	kit.Must(rs.Admin().Reload(t.Context()))
	for _, id := range []string{"before", "after"} {
		useBothTransports(rs, lampClient(as, rs, edgeauth.Client{ID: id}))
		as.Clock.Advance(time.Minute)
		rs.Clock.Advance(time.Minute)
	}
}

func TestRevokedKeyTakesItsTokensWithIt(t *testing.T) {
	n := testnode.Start(t, "")
	config := n.Register(edgeauth.Client{Format: core.JWT})
	c, leaked := n.Client(config), kit.Must(n.Admin().ExportKey(t.Context(), "", true))
	useBothTransports(n, c)
	cached, held := kit.Must(c.HTTPToken(t.Context())), kit.Must(c.CoAPToken(t.Context()))

	kit.Must(n.Admin().RevokeKey(t.Context(), leaked.ID()))
	present(n, cached).Want(401)
	useBothTransports(n, c)
	if bytes.Equal(kit.Must(c.CoAPToken(t.Context())).Value, held.Value) {
		t.Error("the DTLS session has kept its token")
	}
	_, err := n.Admin().RotateKeys(t.Context(), edgeauth.Rotation{Key: kit.Must(jwt.MarshalPrivateKey(leaked))})
	kit.WantError(t, err, "has been revoked")
	for _, key := range kit.Must(n.Admin().Keys(t.Context())) {
		if key.Use != keystore.Tokens {
			_, err := n.Admin().RevokeKey(t.Context(), key.ID)
			kit.WantError(t, err, "protect tokens")
			_, err = n.Admin().ExportKey(t.Context(), key.ID, true)
			kit.WantError(t, err, "protect tokens")
		}
	}
}

func TestKeysRotateOnSchedule(t *testing.T) {
	n := testnode.Start(t, "[keys]\nrotate_every = '30d'")
	for audience, fetches := range map[string]bool{"fetching": true, "fixed": false} {
		kit.Must(n.Admin().AddResource(t.Context(), edgeauth.Resource{Audience: audience, FetchesKeys: fetches}))
	}
	count := func(audience string) int { return len(kit.Must(n.Admin().ResourceKeys(t.Context(), audience))) }
	own, old := count(""), signingKey(n)
	n.Clock.Advance(30 * 24 * time.Hour)
	kit.Check(n.Admin().TrustClock(t.Context()))
	kit.Eventually(t, "a rotation", func() bool { return count("") == own+2 })
	n.Clock.Advance(2 * time.Minute)
	if signingKey(n) == old || count("fetching") != 4 || count("fixed") != 2 {
		t.Errorf("the resources have %d and %d keys", count("fetching"), count("fixed"))
	}
}

func TestImportedKeySigns(t *testing.T) {
	n, key := testnode.Start(t, ""), kit.Key("ours", core.ES256)
	importKey := func(jwk []byte) error {
		_, err := n.Admin().RotateKeys(t.Context(), edgeauth.Rotation{Key: jwk, After: after(0)})
		return err
	}
	kit.WantError(t, importKey(kit.JWK(key)), "is a public key")
	lamp := kit.Must(n.Admin().AddResource(t.Context(), edgeauth.Resource{Audience: "lamp"}))
	kit.WantError(t, importKey(lamp.Key), "a resource server has")
	kit.Check(importKey(kit.Must(jwt.MarshalPrivateKey(key))))
	kit.WantError(t, importKey(kit.Must(jwt.MarshalPrivateKey(key))), "already exists")
	token := kit.Must(n.Client(n.Register(edgeauth.Client{})).HTTPToken(t.Context()))
	parsed := kit.Must(jose.ParseSignedCompact(string(token.Value), []jose.SignatureAlgorithm{jose.ES256}))
	if _, err := parsed.Verify(key.Public()); err != nil {
		t.Error(err)
	}
}

func TestSecretsOverlap(t *testing.T) {
	n := testnode.Start(t, "")
	first := n.Register(edgeauth.Client{})
	rotate := func(rotation edgeauth.SecretRotation) client.Config {
		rotation.ClientID = first.ClientID
		return n.Config(kit.Must(n.Admin().RotateSecret(t.Context(), rotation)))
	}
	use := func(config client.Config) *testnode.Response {
		return n.Send(n.Form("/token", config, "grant_type=client_credentials"))
	}
	second := rotate(edgeauth.SecretRotation{Overlap: time.Hour})
	n.Restart()
	use(first).Want(200)
	use(second).Want(200)
	n.Clock.Advance(time.Hour)
	use(first).Want(401)

	third := rotate(edgeauth.SecretRotation{PSK: true})
	use(second).Want(401)
	useBothTransports(n, n.Client(third))
	if !bytes.Equal(first.PSK, second.PSK) || bytes.Equal(second.PSK, third.PSK) {
		t.Error("the PSK must change only if that is asked for")
	}
}
