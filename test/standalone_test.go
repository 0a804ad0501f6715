package test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/client"
	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

func TestResourceServerAloneTakesEveryFormat(t *testing.T) {
	for _, resource := range []edgeauth.Resource{{}, {Algorithm: core.HS256, Encrypt: true, Cipher: core.A256GCM}} {
		as := testnode.Start(t, "")
		resource.Audience = "lamp"
		rs := testnode.Start(t, resourceOnly+trusting(as, resource)+"introspect = 'opaque'")
		for _, format := range allFormats {
			for _, proof := range signedProofs {
				registration := edgeauth.Client{ID: string(format) + string(proof), Format: format}
				withProof := func(config *client.Config) { config.Proof = proof }
				useBothTransports(rs, lampClient(as, rs, registration, withProof))
			}
		}
		rs.Send(rs.Request("POST", "/token", "")).Want(404)
		metadata := rs.Send(rs.Request("GET", "/.well-known/oauth-protected-resource", ""))
		metadata.Want(200, fmt.Sprintf(`"authorization_servers":[%q]`, as.At.Issuer))
		// The issuer's tokens for itself will not do.
		whoAmI(rs, as.Client(as.Register(edgeauth.Client{}))).Want(401, "for audience")
	}
}

func TestIssuerMayHaveOnlyASharedKeyAndAName(t *testing.T) {
	as, other := testnode.Start(t, ""), testnode.Start(t, "")
	account := kit.Must(as.Admin().AddResource(t.Context(), edgeauth.Resource{Audience: "lamp"}))
	kit.Must(other.Admin().AddResource(t.Context(), edgeauth.Resource{Audience: "lamp"}))
	const table = "[[resource.issuer]]\nurl = 'coap://gw.example'\naudience = 'lamp'\nkey_files = [%q]\n"
	settings := resourceOnly + fmt.Sprintf(table, kit.File(t, account.Key))
	rs := testnode.Start(t, settings)
	c, outsider := lampClient(as, rs, edgeauth.Client{}), lampClient(other, rs, edgeauth.Client{})
	for _, origin := range []string{"coap://" + rs.At.CoAP, "coaps://" + rs.At.CoAPS} {
		if _, err := outsider.CoAP(t.Context(), client.CoAPRequest{URL: origin + "/whoami"}); err == nil {
			t.Errorf("%s takes a token under another key", origin)
		}
		kit.Check(c.UpdateRights(t.Context(), origin, core.Scope{"dim"}))
		if code := coapCode(t, c, origin+"/whoami"); code != codes.Content {
			t.Errorf("%s answers %v", origin, code)
		}
	}
	credentials := kit.File(t, kit.Must(json.Marshal(account)))
	rs.Configure(settings + fmt.Sprintf("credentials_file = %q\nintrospect = 'always'", credentials))
	kit.Check(rs.Close())
	_, err := edgeauth.Open(rs.Dir, edgeauth.WithListeners(testnode.FreePorts))
	kit.WantError(t, err, "needs an https URL")
}

func TestResourceServerGoesOnWhileItsIssuerIsDown(t *testing.T) {
	as := testnode.Start(t, "")
	rs := testnode.Start(t, resourceOnly+trusting(as, edgeauth.Resource{Audience: "lamp"})+"introspect = 'opaque'")
	whoAmI(rs, lampClient(as, rs, edgeauth.Client{})).Want(200)

	// A key that the issuer makes later is fetched when its first token comes.
	as.Configure("[tokens]\nalgorithm = 'Ed25519'")
	as.Restart()
	whoAmI(rs, lampClient(as, rs, edgeauth.Client{ID: "later"})).Want(200)
	unseen := lampClient(as, rs, edgeauth.Client{ID: "unseen"})
	opaque := lampClient(as, rs, edgeauth.Client{ID: "opaque", Format: core.Reference})
	kit.Must(unseen.HTTPToken(t.Context()))
	whoAmI(rs, opaque).Want(200)

	kit.Check(as.Close())
	whoAmI(rs, opaque).Want(200)
	rs.Clock.Advance(30 * time.Minute)
	whoAmI(rs, unseen).Want(200)
	whoAmI(rs, opaque).Want(503, "cannot be asked")
}

func TestIntrospectionCarriesRevocation(t *testing.T) {
	as := testnode.Start(t, "")
	settings := resourceOnly + trusting(as, edgeauth.Resource{Audience: "lamp"})
	for mode, heeds := range map[string][]core.Format{"opaque": {core.Reference}, "always": allFormats} {
		for _, format := range allFormats {
			rs := testnode.Start(t, settings+fmt.Sprintf("introspect = %q", mode))
			c := lampClient(as, rs, edgeauth.Client{ID: mode + string(format), Format: format})
			useBothTransports(rs, c)
			token := kit.Must(c.HTTPToken(t.Context()))
			kit.Check(c.Revoke(t.Context(), token))
			present(rs, token).Want(200)
			rs.Clock.Advance(10 * time.Second)
			if slices.Contains(heeds, format) {
				present(rs, token).Want(401, "revoked")
			} else {
				present(rs, token).Want(200)
			}
		}
	}
}

func TestSeveralIssuersStayApart(t *testing.T) {
	one, other, key := testnode.Start(t, ""), testnode.Start(t, ""), kit.Key("mine", core.ES256)
	jwk := kit.Must(jwt.MarshalKey(key))
	// The first is trusted by a file, and its URL is never asked.
	const fileSettings = "key_files = [%q]\nmetadata_url = 'https://127.0.0.1:1/'\nclient_keys = { app = %q }\n"
	byFile := trusting(one, edgeauth.Resource{Audience: "lamp"}) + fmt.Sprintf(fileSettings,
		kit.File(t, []byte(one.Send(one.Request("GET", "/jwks", "")).Body)), kit.File(t, jwk))
	rs := testnode.Open(t, byFile+trusting(other, edgeauth.Resource{Audience: "lamp"}))
	var admittedFrom atomic.Value
	recordIssuer := http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		access, _ := core.AccessFrom(r.Context())
		admittedFrom.Store(access.Issuer)
	})
	kit.Check(rs.Start(edgeauth.Handlers{HTTP: rs.Require("dim")(recordIssuer)}))
	for _, as := range []*testnode.Node{one, other} {
		rs.SendThrough(lampClient(as, rs, edgeauth.Client{}).HTTP(), rs.Request("GET", "/lamp", "")).Want(200)
		if admittedFrom.Load() != as.At.Issuer {
			t.Errorf("the token passed as %s's", admittedFrom.Load())
		}
	}
	withKey := func(config *client.Config) { config.Key = key }
	app := edgeauth.Client{ID: "app", Confirmation: core.ByClientID, Key: jwk}
	whoAmI(rs, lampClient(one, rs, app, withKey)).Want(200)
	whoAmI(rs, lampClient(other, rs, app, withKey)).Want(401, "does not know")

	// The node's own issuer goes on, and its tokens for a resource named lamp are not for the node.
	useBothTransports(rs, rs.Client(rs.Register(edgeauth.Client{ID: "local"})))
	kit.Must(rs.Admin().AddResource(t.Context(), edgeauth.Resource{Audience: "lamp"}))
	whoAmI(rs, lampClient(rs, rs, edgeauth.Client{})).Want(401, "for audience")
}

func TestBadTrustSettingsNameTheCause(t *testing.T) {
	const table = "[[resource.issuer]]\nurl = 'https://127.0.0.1:1'\naudience = 'lamp'\n"
	const asking = "introspect = 'opaque'\ncredentials_file = ACCOUNT\n"
	account := fmt.Sprintf("%q", kit.File(t, []byte(`{"client_id": "a", "client_secret": "b"}`)))
	const listed = table + "revocation_list = 'coaps://127.0.0.1:1/revoke/trl'\n"
	notHex := fmt.Sprintf("%q", kit.File(t, []byte(`{"client_id": "a", "psk_hex": "zz"}`)))
	for settings, want := range map[string]string{
		strings.Replace(table, "audience", "#", 1):                 "needs url, and audience",
		strings.Replace(table, "https:", "http:", 1):               "needs an https URL",
		strings.Replace(table, "127.0.0.1:1", "localhost:8443", 1): "this node's own URL",
		table + table:                                "listed twice",
		table + "key_files = ['absent.pem']":         "absent.pem",
		table + "ca_file = 'edgeauth.toml'":          "holds no certificate",
		table + "credentials_file = 'edgeauth.toml'": "not a JSON object",
		listed:                                  "needs a credentials_file",
		listed + "credentials_file = " + notHex: "is not hex",
		table + "introspect = 'yes'":            "never, opaque or always",
		table + "introspect = 'always'":         "client ID and secret",
		table + asking + strings.Replace(table, ":1'", ":2'", 1) + asking: "only one issuer",
		"[fetch]\norigins = ['keys.example']":                             "fetch.origins",
		"[mtls]\nclient_ca_files = ['absent.pem']":                        "mtls.client_ca_files",
	} {
		t.Run(want, func(t *testing.T) {
			dir := t.TempDir()
			text := strings.ReplaceAll(settings, "ACCOUNT", account)
			kit.Check(os.WriteFile(filepath.Join(dir, "edgeauth.toml"), []byte(text), 0o600))
			_, err := edgeauth.Open(dir)
			kit.WantError(t, err, want)
		})
	}
}
