package test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"
	"time"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/client"
	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
	"github.com/edgeauth/edgeauth/internal/wire/b64"
	"github.com/edgeauth/edgeauth/tokens/cwt"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

func foreignToken(rs *testnode.Node, codec core.Codec, issuer string, signer *core.Key) *client.Token {
	now, holder := rs.Clock.Now(), kit.Key("", core.ES256)
	claims := &core.Claims{
		Issuer:       issuer,
		Subject:      "app",
		ClientID:     "app",
		Audience:     []string{"lamp"},
		ID:           "AAAA",
		IssuedAt:     now,
		Expires:      now.Add(time.Hour),
		Confirmation: core.Confirmation{Key: holder},
	}
	value := kit.Must(codec.Seal(rs.T.Context(), claims, core.Protection{Signing: signer}))
	if codec.Format() == core.CWT {
		value = []byte(b64.Encode(value))
	}
	return &client.Token{Value: value, Key: holder}
}

func TestCachedTokenGoesWithItsIssuersKey(t *testing.T) {
	withdrawn, successor := kit.Key("old", core.ES256), kit.Key("new", core.ES256)
	var published atomic.Pointer[core.Key]
	published.Store(withdrawn)
	as := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/jwks" {
			kit.Must(w.Write(kit.Must(jwt.MarshalKeySet([]*core.Key{published.Load()}))))
		} else {
			kit.Must(fmt.Fprintf(w, `{"issuer": "https://%s", "jwks_uri": "https://%[1]s/jwks"}`, r.Host))
		}
	}))
	defer as.Close()
	const table = "[[resource.issuer]]\nurl = %q\naudience = 'lamp'\nca_file = %q"
	rs := testnode.Start(t, resourceOnly+fmt.Sprintf(table, as.URL, kit.CertificateFile(t, as.Certificate())))
	cached := foreignToken(rs, jwt.Codec{}, as.URL, withdrawn)
	present(rs, cached).Want(200)
	published.Store(successor)
	rs.Clock.Advance(time.Minute)
	present(rs, foreignToken(rs, jwt.Codec{}, as.URL, successor)).Want(200)
	present(rs, cached).Want(401, "unknown here")
}

func TestIssuersThatShareAKey(t *testing.T) {
	key := kit.Key("shared", core.ES256)
	issuers := []string{"https://127.0.0.1:1/a", "https://127.0.0.1:1/b"}
	settings := resourceOnly
	for _, issuer := range issuers {
		keyFile := kit.File(t, kit.Must(jwt.MarshalKey(key)))
		settings += fmt.Sprintf("[[resource.issuer]]\nurl = %q\naudience = 'lamp'\nkey_files = [%q]\n", issuer, keyFile)
	}
	rs := testnode.Start(t, settings)
	for _, issuer := range issuers {
		present(rs, foreignToken(rs, jwt.Codec{}, issuer, key)).Want(200)
	}
	present(rs, foreignToken(rs, jwt.Codec{}, "https://127.0.0.1:1/c", key)).Want(401, "several issuers")
	present(rs, foreignToken(rs, cwt.Codec{}, issuers[0], key)).Want(401, "several issuers")
}

func TestAudiencesAndURIsAreOneNamespace(t *testing.T) {
	n := testnode.Start(t, "")
	kit.Must(n.Admin().AddResource(t.Context(), edgeauth.Resource{Audience: "urn:lamp", URI: "urn:hub"}))
	kit.Must(n.Admin().AddResource(t.Context(), edgeauth.Resource{Audience: "urn:both", URI: "urn:both"}))
	for want, resources := range map[string][]edgeauth.Resource{
		"already exists":        {{Audience: "urn:hub"}, {Audience: "other", URI: "urn:lamp"}},
		"name this node itself": {{Audience: n.At.Issuer}},
	} {
		for _, resource := range resources {
			_, err := n.Admin().AddResource(t.Context(), resource)
			kit.WantError(t, err, want)
		}
	}
}
