package test

import (
	"archive/zip"
	"bytes"
	"encoding/json"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
	"github.com/edgeauth/edgeauth/keystore"
)

// startOnFixture starts a node on the state directory in archive, a minute after that was made.
func startOnFixture(t *testing.T, archive fs.FS, made time.Time) *testnode.Node {
	n := testnode.Start(t, "")
	kit.Check(n.Close())
	for _, name := range []string{"edgeauth.toml", "keystore.json", "state.db", "ca.pem"} {
		kit.Check(os.WriteFile(filepath.Join(n.Dir, name), kit.Must(fs.ReadFile(archive, "state/"+name)), 0o600))
	}
	n.TLS = nil
	n.Clock.Set(made.Add(time.Minute))
	n.Restart()
	n.At.Issuer = "https://" + n.At.HTTPS
	return n
}

// testdata/format-1.zip is a directory that was used with format version 1. It must never be regenerated.
// Its keys protect nothing.
func TestDirectoryOfFormat1Opens(t *testing.T) {
	archive := kit.Must(zip.OpenReader("testdata/format-1.zip"))
	defer func() { kit.Check(archive.Close()) }()
	var want struct {
		Made                                         time.Time
		Sensor, App                                  edgeauth.Credentials
		Lamp                                         edgeauth.ResourceCredentials
		Live, Revoked, Reference, Refresh, Enrolment string
	}
	kit.Check(json.Unmarshal(kit.Must(fs.ReadFile(archive, "expected.json")), &want))
	passphrase := func() ([]byte, error) { return []byte("correct horse battery"), nil }
	kit.Must(keystore.Parse(kit.Must(fs.ReadFile(archive, "sealed-keystore.json")), passphrase))

	n := startOnFixture(t, archive, want.Made)

	status := kit.Must(n.Admin().Status(t.Context()))
	if status.Clients != 2 || status.Users != 1 || status.TrustedIssuers != 1 || status.Routes != 1 {
		t.Errorf("got %+v", status)
	}
	if keys := kit.Must(n.Admin().ResourceKeys(t.Context(), "lamp")); len(keys) != 2 {
		t.Errorf("the lamp has %d keys", len(keys))
	}
	for token, valid := range map[string]bool{want.Live: true, want.Reference: true, want.Revoked: false} {
		if verdict := kit.Must(n.Admin().Verify(t.Context(), []byte(token), "")); verdict.Valid != valid {
			t.Errorf("got %+v", verdict)
		}
	}
	sensor, app := n.Config(want.Sensor), n.Config(want.App)
	sensor.Audience = "edge"
	kit.Must(n.Client(sensor).CoAPToken(t.Context()))
	forLamp := n.Post("/token", sensor, kit.With(forItself, "audience", "lamp"), nil).Want(200).Member("access_token")
	lamp := n.Config(want.Lamp.Credentials)
	n.Post("/introspect", lamp, kit.With(nil, "token", forLamp), nil).Want(200, `"active":true`)
	n.Post("/token", app, refreshWith(want.Refresh), nil).Want(200)
	const metadata = `{"grant_types":["client_credentials"]}`
	registration := testnode.Bearer(n.Request("POST", "/register", metadata), want.Enrolment)
	registration.Header.Set("Content-Type", "application/json")
	n.Send(registration).Want(201)
	userCode := n.Post("/device_authorization", app, nil, nil).Want(200).Member("user_code")
	n.DecideDevice("ada", userCode, "allow").Want(200)
}

// testdata/format-2.zip is like format-1.zip, for what version 2 has added to the store.
func TestDirectoryOfFormat2Opens(t *testing.T) {
	archive := kit.Must(zip.OpenReader("testdata/format-2.zip"))
	defer func() { kit.Check(archive.Close()) }()
	var want struct {
		Made                                          time.Time
		App, Front                                    edgeauth.Credentials
		Matching, Other, ForFront, Exchanged, Refresh string
	}
	kit.Check(json.Unmarshal(kit.Must(fs.ReadFile(archive, "expected.json")), &want))
	n := startOnFixture(t, archive, want.Made)
	app := n.Config(want.App)

	redeem := func(assertion string) *testnode.Response {
		return n.Post("/token", app, kit.With(nil, "grant_type", string(core.JWTBearer), "assertion", assertion), nil)
	}
	redeem(want.Other).Refuses(core.InvalidGrant, "no pattern")
	redeem(want.Matching).Want(200)
	redeem(want.Matching).Want(200)
	trusted := kit.Must(n.Admin().TrustedIssuers(t.Context()))
	if !slices.Equal(trusted[0].Grants, []core.GrantType{core.ClientCredentials}) {
		t.Fatalf("got %+v", trusted)
	}

	exchange := kit.With(nil, "grant_type", string(core.TokenExchange),
		"subject_token", want.ForFront, "subject_token_type", "urn:ietf:params:oauth:token-type:access_token")
	n.Post("/token", n.Config(want.Front), exchange, nil).Want(200)
	n.Post("/token", app, kit.With(nil, "grant_type", "refresh_token", "refresh_token", want.Refresh), nil).Want(200)
	isValid := func() bool { return kit.Must(n.Admin().Verify(t.Context(), []byte(want.Exchanged), "")).Valid }
	wasValid := isValid()
	kit.Check(n.Admin().RemoveClient(t.Context(), app.ClientID))
	if !wasValid || isValid() {
		t.Fatal("the exchanged reference token does not last exactly as long as its source")
	}
}

// testdata/format-3.zip has a resource with all the options that need version 3.
func TestDirectoryOfFormat3Opens(t *testing.T) {
	archive := kit.Must(zip.OpenReader("testdata/format-3.zip"))
	defer func() { kit.Check(archive.Close()) }()
	var want struct {
		Made   time.Time
		Switch edgeauth.Credentials
		Lamp   edgeauth.ResourceCredentials
	}
	kit.Check(json.Unmarshal(kit.Must(fs.ReadFile(archive, "expected.json")), &want))
	n := startOnFixture(t, archive, want.Made)
	config := n.Config(want.Switch)
	config.ClientID = want.Switch.Handle
	token := kit.Must(n.Client(config).OSCOREToken(t.Context())).Value
	const encrypt0Tag, family = 0xd0, -91701
	if claims := claimsOf(t, token, want.Lamp); token[0] != encrypt0Tag || claims[family] == nil {
		t.Fatalf("got %x with %x", token, claims)
	}
}

// testdata/format-4.zip has a client with bearer tokens.
func TestDirectoryOfFormat4Opens(t *testing.T) {
	archive := kit.Must(zip.OpenReader("testdata/format-4.zip"))
	defer func() { kit.Check(archive.Close()) }()
	var want struct {
		Made    time.Time
		Scraper edgeauth.Credentials
	}
	kit.Check(json.Unmarshal(kit.Must(fs.ReadFile(archive, "expected.json")), &want))
	n := startOnFixture(t, archive, want.Made)
	n.Post("/token", n.Config(want.Scraper), forItself, nil).Want(200, `"token_type":"Bearer"`)
}

// In testdata/rolled-back.zip, a release without handles has added a client after the index of handles was made.
func TestClientOfAnEarlierReleaseGetsAHandle(t *testing.T) {
	archive := kit.Must(zip.OpenReader("testdata/rolled-back.zip"))
	defer func() { kit.Check(archive.Close()) }()
	var want struct {
		Made   time.Time
		Sensor edgeauth.Credentials
	}
	kit.Check(json.Unmarshal(kit.Must(fs.ReadFile(archive, "expected.json")), &want))
	n := startOnFixture(t, archive, want.Made)
	listed := kit.Must(n.Admin().Clients(t.Context()))[0]
	if listed.ID != want.Sensor.ClientID || listed.Handle != "EzqhEmqY" {
		t.Fatalf("got %+v", listed)
	}
	config := n.Config(want.Sensor)
	config.ClientID = listed.Handle
	config.CoAPTokenURL = "coap://" + n.At.CoAP + "/token"
	kit.Eventually(t, "a token for the handle", func() bool {
		_, err := n.Client(config).OSCOREToken(t.Context())
		return err == nil
	})
}

func TestCorruptFilesAreNamedAndNeverReplaced(t *testing.T) {
	n, random := testnode.Start(t, ""), rand.New(rand.NewPCG(1, 3))
	n.Register(edgeauth.Client{})
	revoked := kit.Must(n.Admin().Mint(t.Context(), edgeauth.MintRequest{ClientID: "sensor-1"})).Token
	kit.Must(n.Admin().RevokeToken(t.Context(), revoked))
	n.Register(edgeauth.Client{ID: "later"}) // bbolt takes a corrupt last write for one that was cut short
	key := signingKey(n)
	_, err := edgeauth.Open(n.Dir)
	kit.WantError(t, err, "already running")
	kit.Check(n.Close())
	whole := snapshot(n.Dir)
	for round := range 240 {
		name, dir := []string{"keystore.json", "state.db"}[round%2], t.TempDir()
		corrupt := []byte(whole[name])
		used := len(bytes.TrimRight(corrupt, "\x00"))
		switch at := random.IntN(used); round / 2 % 3 {
		case 0:
			corrupt = corrupt[:at]
		case 1:
			corrupt[at&^4095+at%64] ^= 1 << random.IntN(8) // near the start of a page, where its structure is
		case 2:
			clear(corrupt[at&^511:][:min(512, used-at&^511)])
		}
		for other, content := range whole {
			kit.Check(os.WriteFile(filepath.Join(dir, other), []byte(content), 0o600))
		}
		kit.Check(os.WriteFile(filepath.Join(dir, name), corrupt, 0o600))
		admin, err := edgeauth.OpenAdmin(dir, edgeauth.WithIssuer(n.At.Issuer))
		if err != nil {
			// The corruption can also hit the digit of the format version.
			hasWayBack := strings.Contains(err.Error(), "backup") || strings.Contains(err.Error(), "has format version")
			if !strings.Contains(err.Error(), name) || !hasWayBack || snapshot(dir)[name] != string(corrupt) {
				t.Errorf("round %d: %v", round, err)
			}
			continue
		}
		status, statusErr := admin.Status(t.Context())
		verdict, _ := admin.Verify(t.Context(), revoked, "")
		hasOtherKey := statusErr == nil && status.SigningKey != key
		if verdict.Valid || hasOtherKey {
			t.Errorf("round %d: with %s corrupt, got %+v and %+v", round, name, verdict, status)
		}
		kit.Check(admin.Close())
	}
}
