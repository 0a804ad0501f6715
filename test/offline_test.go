package test

import (
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/client"
	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
	"github.com/edgeauth/edgeauth/internal/wire/b64"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

func failedChecks(verdict edgeauth.Verdict) (checks []string) {
	for _, step := range verdict.Steps {
		if step.Problem != "" {
			checks = append(checks, step.Check)
		}
	}
	return checks
}

func TestTokensMintedOfflineWorkAtTheNode(t *testing.T) {
	n, key := testnode.Start(t, ""), kit.Key("", core.ES256)
	n.Register(edgeauth.Client{})
	kit.Check(n.Close())
	admin := kit.Must(edgeauth.OpenAdmin(n.Dir, edgeauth.WithIssuer(n.At.Issuer), edgeauth.WithClock(n.Clock.Now)))
	var tokens []*client.Token
	for _, format := range allFormats {
		request := edgeauth.MintRequest{ClientID: "sensor-1", Format: format, Key: kit.JWK(key)}
		minted := kit.Must(admin.Mint(t.Context(), request))
		verdict := kit.Must(admin.Verify(t.Context(), minted.Token, ""))
		if !verdict.Valid || verdict.Format != format || verdict.ClientID != "sensor-1" {
			t.Errorf("got %+v", verdict)
		}
		if format == core.CWT {
			minted.Token = []byte(b64.Encode(minted.Token))
		}
		tokens = append(tokens, &client.Token{Value: minted.Token, Key: key})
	}
	for want, request := range map[string]edgeauth.MintRequest{
		"nobody":        {ClientID: "nobody"},
		"invalid_scope": {ClientID: "sensor-1", Scope: core.Scope{"write"}},
		"lifetime":      {ClientID: "sensor-1", Lifetime: -time.Hour},
		"the format":    {ClientID: "sensor-1", Format: "saml"},
	} {
		t.Run(want, func(t *testing.T) {
			_, err := admin.Mint(t.Context(), request)
			kit.WantError(t, err, want)
		})
	}
	kit.Check(admin.Close())
	n.Restart()
	for _, token := range tokens {
		present(n, token).Want(200)
	}
}

func TestVerdictNamesTheCheckThatFails(t *testing.T) {
	n := testnode.Start(t, "")
	lamp := kit.Must(n.Admin().AddResource(t.Context(), edgeauth.Resource{Audience: "lamp"}))
	n.Register(edgeauth.Client{Allow: testnode.Allow("lamp=dim")})
	token := mintAt(n, edgeauth.MintRequest{ClientID: "sensor-1", Key: kit.JWK(kit.Key("", core.ES256))})
	want := func(verdict edgeauth.Verdict, failed ...string) {
		t.Helper()
		if !slices.Equal(failedChecks(verdict), failed) || verdict.Valid != (len(failed) == 0) {
			t.Errorf("got %+v, want %q to fail", verdict, failed)
		}
	}
	verify := func(token []byte, audience string) edgeauth.Verdict {
		return kit.Must(n.Admin().Verify(t.Context(), token, audience))
	}
	public := kit.Must(n.Admin().ExportKey(t.Context(), "", false))
	want(verify(token, ""))
	want(verify(token, "edge"), "audience")
	want(verify(token[:len(token)-4], ""), "protection")
	want(kit.Must(edgeauth.VerifyWithKeys(t.Context(), token, "lamp", public)))
	want(kit.Must(edgeauth.VerifyWithKeys(t.Context(), token, "other", public)), "audience")
	want(kit.Must(edgeauth.VerifyWithKeys(t.Context(), token, "lamp", kit.Key(public.ID(), core.ES256))), "protection")
	symmetric := mintAt(n, edgeauth.MintRequest{ClientID: "sensor-1", Format: core.CWT})
	want(kit.Must(edgeauth.VerifyWithKeys(t.Context(), symmetric, "", kit.Must(jwt.ParseKey(lamp.Key)))))

	kit.Must(n.Admin().RevokeToken(t.Context(), token))
	want(verify(token, "lamp"), "revocation")
	n.Clock.Advance(time.Hour)
	want(verify(symmetric, "lamp"), "dates")
}

func TestImportIsAllOrNothing(t *testing.T) {
	n := testnode.Start(t, "")
	n.Register(edgeauth.Client{ID: "taken"})
	admin, read := kit.Must(edgeauth.OpenAdmin(n.Dir)), testnode.Allow("edge=read")
	fleet := []edgeauth.Client{{ID: "a", Allow: read}, {ID: "b", Allow: read}}
	var delivered []edgeauth.Credentials
	deliver := func(all []edgeauth.Credentials) error { delivered = all; return nil }

	withDuplicates := append(slices.Clone(fleet), fleet[0], edgeauth.Client{ID: "taken", Allow: read})
	refused, _ := errors.AsType[*edgeauth.ImportError](admin.ImportClients(t.Context(), withDuplicates, deliver))
	if refused == nil || len(refused.Faults) != 2 || refused.Faults[0].Index != 2 || delivered != nil {
		t.Fatalf("got %+v", refused)
	}
	failToDeliver := func([]edgeauth.Credentials) error { return errors.New("disk full") }
	kit.WantError(t, admin.ImportClients(t.Context(), fleet, failToDeliver), "disk full")
	registerMeanwhile := func([]edgeauth.Credentials) error {
		n.Register(fleet[1])
		return nil
	}
	kit.WantError(t, admin.ImportClients(t.Context(), fleet, registerMeanwhile), "already exists")
	kit.Check(admin.RemoveClient(t.Context(), "b"))

	kit.Check(admin.ImportClients(t.Context(), fleet, deliver))
	useBothTransports(n, n.Client(n.Config(delivered[1])))
}
