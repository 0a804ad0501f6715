package test

import (
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/client"
	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/store"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
)

func TestEveryAlgorithmInEveryFormatOverEveryTransport(t *testing.T) {
	ciphers := []string{"AES-CCM-16-64-128", "A128GCM", "A256GCM"}
	const settings = "[tokens]\nalgorithm = %q\ncipher = %q\n[verify]\nprecomputed_tables = %t"
	algorithms := []core.Algorithm{core.ES256, core.ES384, core.Ed25519, core.RS256, core.PS256, core.HS256}
	for i, algorithm := range algorithms {
		t.Run(string(algorithm), func(t *testing.T) {
			n := testnode.Start(t, fmt.Sprintf(settings, algorithm, ciphers[i%3], i != 3))
			for _, format := range []core.Format{core.JWT, core.CWT} {
				config := n.Register(edgeauth.Client{ID: string(format), Format: format})
				if algorithm.IsSignature() {
					config.Key = kit.Key("", algorithm)
				}
				useBothTransports(n, n.Client(config))
			}
		})
	}
}

func TestKeysClientsAndTokensOutliveARestart(t *testing.T) {
	n := testnode.Start(t, "")
	var holders []*client.Client
	for _, format := range []core.Format{core.JWT, core.CWT} {
		holders = append(holders, n.Client(n.Register(edgeauth.Client{ID: string(format), Format: format})))
	}
	tokens := func() (all []*client.Token) {
		for _, c := range holders {
			all = append(all, kit.Must(c.HTTPToken(t.Context())), kit.Must(c.CoAPToken(t.Context())))
		}
		return all
	}
	later, before := n.Register(edgeauth.Client{}), tokens()
	keys := n.Send(n.Request("GET", "/jwks", "")).Body
	for _, c := range holders {
		kit.Check(c.Close())
	}

	n.Restart()
	n.Send(n.Request("GET", "/jwks", "")).Want(200, keys)
	useBothTransports(n, n.Client(later))

	// Tokens also outlive a change of algorithm.
	n.Configure("[tokens]\nalgorithm = 'Ed25519'\ncipher = 'A128GCM'")
	n.Restart()
	for _, c := range holders {
		useBothTransports(n, c)
	}
	if !slices.Equal(tokens(), before) {
		t.Error("a token had to be replaced")
	}
}

func TestRequestsWriteNothingAndLogNoSecret(t *testing.T) {
	var log syncBuffer
	logger := slog.New(slog.NewTextHandler(&log, &slog.HandlerOptions{Level: slog.LevelDebug}))
	n := testnode.Start(t, "", edgeauth.WithLogger(logger))
	config := n.Register(edgeauth.Client{})
	before, c := snapshot(n.Dir), n.Client(config)
	useBothTransports(n, c)
	token := string(kit.Must(c.HTTPToken(t.Context())).Value)
	n.Send(n.DPoP(n.Request("GET", "/whoami", ""), kit.Key("", core.ES256), token)).Want(401)
	n.Send(n.Form("/token", config, "grant_type=password&client_secret="+config.ClientSecret)).Want(400)
	kit.Check(n.Close())

	if !maps.Equal(snapshot(n.Dir), before) {
		t.Error("a file has changed")
	}
	text := log.String()
	hasSecret := strings.Contains(text, config.ClientSecret) || strings.Contains(text, token[len(token)-20:])
	if strings.Count(text, "request refused") != 2 || hasSecret {
		t.Errorf("the log holds %s", text)
	}
	stored := before["state.db"]
	if strings.Contains(stored, config.ClientSecret) || strings.Contains(stored, string(config.PSK)) {
		t.Error("the store holds a secret in clear")
	}
}

func TestFirstRunMakesAPrivateDirectory(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "state")
	kit.Check(os.Mkdir(dir, 0o755))
	node := kit.Must(edgeauth.Open(dir))
	for name, mode := range map[string]os.FileMode{
		".":             0o700,
		"keystore.json": 0o600,
		"state.db":      0o600,
		"edgeauth.toml": 0o600,
		"admin.sock":    0o600,
	} {
		if got := kit.Must(os.Stat(filepath.Join(dir, name))).Mode().Perm(); got != mode {
			t.Errorf("%s has mode %o", name, got)
		}
	}
	want := edgeauth.Addresses{
		Issuer:    "https://localhost:8443",
		Listeners: edgeauth.Listeners{HTTPS: "127.0.0.1:8443", CoAP: "127.0.0.1:5683", CoAPS: "127.0.0.1:5684"},
	}
	if node.Addresses() != want {
		t.Errorf("got %+v", node.Addresses())
	}
	if _, err := edgeauth.Open(dir); !errors.Is(err, edgeauth.ErrLocked) {
		t.Errorf("a second node: %v", err)
	}
	kit.Check(node.Close())
	if names := slices.Sorted(maps.Keys(snapshot(dir))); len(kit.Must(os.ReadDir(dir))) != 5 {
		t.Errorf("the directory holds more than %v", names)
	}
}

func TestLostFileIsNeverSilentlyReplaced(t *testing.T) {
	for _, name := range []string{"keystore.json", "state.db"} {
		dir := t.TempDir()
		kit.Check(kit.Must(edgeauth.OpenAdmin(dir)).Close())
		kit.Check(os.Remove(filepath.Join(dir, name)))
		before := snapshot(dir)
		_, err := edgeauth.Open(dir)
		kit.WantError(t, err, name+" is missing")
		if !maps.Equal(snapshot(dir), before) {
			t.Errorf("without %s, the directory was changed", name)
		}
	}
}

func TestInterruptedFirstRunGoesOn(t *testing.T) {
	dir := t.TempDir()
	kit.Check(store.Create(filepath.Join(dir, "state.db")))
	kit.Check(kit.Must(edgeauth.OpenAdmin(dir)).Close())
	before := snapshot(dir)
	kit.Check(os.Remove(filepath.Join(dir, "ca.pem")))
	kit.Check(kit.Must(edgeauth.OpenAdmin(dir)).Close())
	if !maps.Equal(snapshot(dir), before) {
		t.Error("ca.pem did not come back as it was")
	}
}

func TestBusyPortIsNamedAndFreesTheDirectory(t *testing.T) {
	running, dir := testnode.Start(t, ""), t.TempDir()
	listeners := testnode.FreePorts
	listeners.CoAPS = running.At.CoAPS
	_, err := edgeauth.Open(dir, edgeauth.WithListeners(listeners))
	kit.WantError(t, err, "the coaps listener")
	kit.Check(kit.Must(edgeauth.Open(dir)).Close())
}

func TestTwoNodesDoNotTrustEachOther(t *testing.T) {
	one, other := testnode.Start(t, ""), testnode.Start(t, "")
	token := kit.Must(one.Client(one.Register(edgeauth.Client{})).HTTPToken(t.Context()))
	present(other, token).Want(http.StatusUnauthorized, "unknown here")
}
