package test

import (
	"errors"
	"maps"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

func TestChangesThroughTheSocketTakeEffectAtOnce(t *testing.T) {
	n := testnode.Start(t, "")
	admin := kit.Must(edgeauth.OpenAdmin(n.Dir))
	sensor := edgeauth.Client{ID: "sensor-1", Allow: testnode.Allow("edge=read", "edge=write,read")}
	config := n.Config(kit.Must(admin.AddClient(t.Context(), sensor)))
	n.Send(n.Form("/token", config, "grant_type=client_credentials")).Want(200, `"scope":"read write"`)
	if _, err := admin.AddClient(t.Context(), sensor); !errors.Is(err, edgeauth.ErrExists) {
		t.Errorf("adding it again: %v", err)
	}
	kit.Check(admin.RemoveClient(t.Context(), "sensor-1"))
	n.Send(n.Form("/token", config, "grant_type=client_credentials")).Want(401)
	if err := admin.RemoveClient(t.Context(), "sensor-1"); !errors.Is(err, core.ErrNotFound) {
		t.Errorf("removing it again: %v", err)
	}
	if got := kit.Must(admin.Addresses(t.Context())); got != n.At {
		t.Errorf("got %+v", got)
	}
}

func TestSocketWorksInADeepDirectory(t *testing.T) {
	dir := filepath.Join(t.TempDir(), strings.Repeat("deep/", 30))
	node := kit.Must(edgeauth.Open(dir))
	defer func() { kit.Check(node.Close()) }()
	if keys := kit.Must(kit.Must(edgeauth.OpenAdmin(dir)).Keys(t.Context())); len(keys) != 7 {
		t.Errorf("got %v", keys)
	}
}

func TestCommandsTakeTurnsOnAFreshDirectory(t *testing.T) {
	dir := t.TempDir()
	var group sync.WaitGroup
	for i := range 8 {
		group.Go(func() {
			admin := kit.Must(edgeauth.OpenAdmin(dir))
			client := edgeauth.Client{ID: strconv.Itoa(i), Allow: testnode.Allow("edge=read")}
			kit.Must(admin.AddClient(t.Context(), client))
			kit.Check(admin.Close())
		})
	}
	group.Wait()
	admin := kit.Must(edgeauth.OpenAdmin(dir))
	defer func() { kit.Check(admin.Close()) }()
	if clients := kit.Must(admin.Clients(t.Context())); len(clients) != 8 {
		t.Errorf("got %v", clients)
	}
}

func TestBadRegistrationsChangeNothing(t *testing.T) {
	n := testnode.Open(t, "")
	admin := n.Admin()
	kit.Must(admin.AddResource(t.Context(), edgeauth.Resource{Audience: "lamp", URI: "coap://lamp"}))
	n.Register(edgeauth.Client{Allow: testnode.Allow("lamp=dim")})
	before := snapshot(n.Dir)
	secretKey := kit.Must(jwt.MarshalKey(kit.Key("", core.HS256)))
	signingOnlyKey := kit.Must(jwt.MarshalKey(kit.Key("", core.Ed25519)))

	for want, change := range map[string]func(*edgeauth.Client){
		"printable ASCII":            func(c *edgeauth.Client) { c.ID = "a\nb" },
		"1 to 128":                   func(c *edgeauth.Client) { c.ID = strings.Repeat("a", 129) },
		"already exists":             func(c *edgeauth.Client) { c.ID = "lamp" },
		"at least one audience":      func(c *edgeauth.Client) { c.Allow = nil },
		"is not registered":          func(c *edgeauth.Client) { c.Allow = testnode.Allow("egde=read") },
		"one or more scopes":         func(c *edgeauth.Client) { c.Allow = testnode.Allow("edge=") },
		"without quotes":             func(c *edgeauth.Client) { c.Allow = testnode.Allow(`edge=a"`) },
		"the format is":              func(c *edgeauth.Client) { c.Format = "saml" },
		"the profile is":             func(c *edgeauth.Client) { c.Profile = "mqtt" },
		"the grant is":               func(c *edgeauth.Client) { c.Grants = []core.GrantType{"password"} },
		"must be a public key":       func(c *edgeauth.Client) { c.Key = secretKey },
		"needs mtls.client_ca_files": func(c *edgeauth.Client) { c.TLSSubject = "dns:a" },
		"is no distinguished name":   func(c *edgeauth.Client) { c.TLSSubject = "dn:sensor" },
		"must be dn:, dns:":          func(c *edgeauth.Client) { c.Auth = core.TLSClientAuth },
		"not by both":                func(c *edgeauth.Client) { c.TLSSubject, c.Certificate = "dns:a", []byte("der") },
		"the certificate: ":          func(c *edgeauth.Client) { c.Certificate = []byte("der") },
		"needs a certificate or":     func(c *edgeauth.Client) { c.Auth = core.SelfSignedTLSClientAuth },
		"the authentication method":  func(c *edgeauth.Client) { c.Auth = "magic" },
		"see fetch.origins":          func(c *edgeauth.Client) { c.KeySetURL = "https://keys.invalid" },
		"the confirmation is":        func(c *edgeauth.Client) { c.Confirmation = "x5c" },
		"jku needs":                  func(c *edgeauth.Client) { c.Confirmation = core.ByKeySet },
		"cid needs":                  func(c *edgeauth.Client) { c.Confirmation = core.ByClientID },
		"dn needs":                   func(c *edgeauth.Client) { c.Confirmation = core.ByName },
		"a CWT cannot express":       func(c *edgeauth.Client) { c.Confirmation, c.Format = core.ByName, core.CWT },
		"P-256, P-384 or RSA":        func(c *edgeauth.Client) { c.EncryptionKey = signingOnlyKey },
		"kty is missing":             func(c *edgeauth.Client) { c.Key = []byte("{}") },
		"rules out DPoP": func(c *edgeauth.Client) {
			c.Confirmation = "Encrypted_COSE_Key"
			c.RequireDPoP = true
		},
	} {
		t.Run(want, func(t *testing.T) {
			client := edgeauth.Client{ID: "a", Allow: testnode.Allow("edge=read")}
			change(&client)
			_, err := admin.AddClient(t.Context(), client)
			kit.WantError(t, err, want)
		})
	}
	for _, c := range []struct {
		want     string
		resource edgeauth.Resource
	}{
		{"this node itself", edgeauth.Resource{Audience: "edge"}},
		{"this node itself", edgeauth.Resource{Audience: "a", URI: n.At.Issuer + "/"}},
		{"equals sign", edgeauth.Resource{Audience: "a=b"}},
		{"must be absolute", edgeauth.Resource{Audience: "a", URI: "lamp"}},
		{"already exists", edgeauth.Resource{Audience: "a", URI: "coap://lamp", Algorithm: core.Ed25519}},
		{"already exists", edgeauth.Resource{Audience: "sensor-1", Algorithm: core.Ed25519}},
		{"the algorithm is", edgeauth.Resource{Audience: "a", Algorithm: "none"}},
		{"the cipher is", edgeauth.Resource{Audience: "a", Cipher: core.ES256}},
	} {
		t.Run(c.want, func(t *testing.T) {
			_, err := admin.AddResource(t.Context(), c.resource)
			kit.WantError(t, err, c.want)
		})
	}
	kit.WantError(t, admin.RemoveResource(t.Context(), "lamp"), `"sensor-1" is still allowed`)
	if !maps.Equal(snapshot(n.Dir), before) {
		t.Error("a file has changed")
	}
}
