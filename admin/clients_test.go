package admin_test

import (
	"encoding/json"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"testing"

	"github.com/edgeauth/edgeauth/admin"
	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/clienthandle"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

const cloud = "https://cloud.example"

// clientsWithEveryOption returns several clients, sorted by ID, since some options exclude each other.
func clientsWithEveryOption() []admin.Client {
	publicKey := func(algorithm core.Algorithm) json.RawMessage {
		public := kit.Key("", core.ES256).Public()
		return kit.Must(jwt.MarshalKey(kit.Must(core.NewPublicKey("", algorithm, public))))
	}
	machine := []core.GrantType{core.ClientCredentials}
	return []admin.Client{{
		ID:             "app",
		Allow:          mayRead,
		Grants:         []core.GrantType{core.AuthorizationCode},
		Format:         core.JWT,
		Key:            publicKey(core.ES256),
		Confirmation:   core.ByThumbprint,
		RequireDPoP:    true,
		Name:           "The app",
		RedirectURIs:   []string{"https://app.example/done"},
		AllowPlainPKCE: true,
		RequirePushed:  true,
		RequireSigned:  true,
		MayAct:         "sensor",
	}, {
		ID: "asserted", Allow: mayRead, Grants: machine,
		Auth: core.PrivateKeyJWT, AssertedBy: cloud,
	}, {
		ID: "certified", Allow: mayRead, Grants: machine,
		Auth: core.TLSClientAuth, TLSSubject: "dns:certified.example",
	}, {
		ID: "self-signed", Allow: mayRead, Grants: machine,
		Auth: core.SelfSignedTLSClientAuth, Certificate: kit.Named(nil, "self-signed").Chain[0].Raw,
	}, {
		ID: "sensor", Allow: mayRead, Grants: machine,
		Profile: core.CoAPDTLS, EncryptionKey: publicKey(core.ECDHESA256KW), KeySetURL: cloud + "/keys",
		AllowBearer: true,
	}}
}

// A new field of Client fails this test until it is set above, stored and listed again.
func TestEveryOptionOfAClientIsListedAsItWasAdded(t *testing.T) {
	clients := clientsWithEveryOption()
	for i := range clients {
		clients[i].Handle = clienthandle.Of(clients[i].ID)
	}
	for field := range reflect.TypeFor[admin.Client]().Fields() {
		isSet := func(c admin.Client) bool { return !reflect.ValueOf(c).FieldByName(field.Name).IsZero() }
		if !slices.ContainsFunc(clients, isSet) && field.Name != "SelfRegistered" {
			t.Errorf("no client of this test sets %s", field.Name)
		}
	}

	dir := t.TempDir()
	settings := "version = 1\nfetch.origins = ['" + cloud + "']\nmtls.client_ca_files = ['ca.pem']\n"
	kit.Check(kit.Must(admin.Open(dir)).Close())
	kit.Check(os.WriteFile(filepath.Join(dir, "edgeauth.toml"), []byte(settings), 0o600))
	node := kit.Must(admin.Open(dir))
	defer func() { kit.Check(node.Close()) }()
	trusted := admin.TrustedIssuer{Issuer: cloud, Allow: mayRead, Keys: []json.RawMessage{clients[0].Key}}
	kit.Check(node.AddTrustedIssuer(t.Context(), trusted))
	for _, client := range clients {
		kit.Must(node.AddClient(t.Context(), client))
	}

	got := string(kit.Must(json.Marshal(kit.Must(node.Clients(t.Context())))))
	if want := string(kit.Must(json.Marshal(clients))); got != want {
		t.Errorf("got\n%s, want\n%s", got, want)
	}
}
