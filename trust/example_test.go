package trust_test

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/client"
	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/core/verifier"
	"github.com/edgeauth/edgeauth/tokens/cwt"
	"github.com/edgeauth/edgeauth/tokens/jwt"
	edgehttp "github.com/edgeauth/edgeauth/transport/http"
	"github.com/edgeauth/edgeauth/trust"
)

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

// A resource server admits the tokens of an issuer that runs elsewhere.
func Example() {
	// The issuer, which would be another machine.
	ctx := context.Background()
	dir := must(os.MkdirTemp("", "gateway"))
	defer func() { _ = os.RemoveAll(dir) }()
	listeners := edgeauth.Listeners{HTTPS: "127.0.0.1:0", CoAP: edgeauth.Off, CoAPS: edgeauth.Off}
	gateway := must(edgeauth.Open(dir, edgeauth.WithListeners(listeners)))
	defer func() { _ = gateway.Close() }()
	if err := gateway.Start(edgeauth.Handlers{}); err != nil {
		panic(err)
	}
	issuerURL := gateway.Addresses().Issuer
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(must(os.ReadFile(filepath.Join(dir, "ca.pem"))))
	account := must(gateway.Admin().AddResource(ctx, edgeauth.Resource{Audience: "lamp"}))
	permissions := []core.Allowance{{Audience: "lamp", Scope: core.Scope{"dim"}}}
	credentials := must(gateway.Admin().AddClient(ctx, edgeauth.Client{ID: "switch", Allow: permissions}))

	// The resource server.
	issuers := must(trust.New(trust.Config{Issuers: []trust.Issuer{
		{URL: issuerURL, Roots: roots, Keys: []*core.Key{must(jwt.ParseKey(account.Key))}},
	}}))
	defer func() { _ = issuers.Close() }()
	rs := must(verifier.New(verifier.Config{
		Audiences:   []string{"lamp"},
		Keys:        issuers,
		Revocations: issuers,
		Decoders:    []core.Decoder{jwt.Codec{}, cwt.Codec{}, issuers},
	}))
	guard := must(edgehttp.NewGuard(edgehttp.GuardConfig{Verifier: rs}))
	lamp := httptest.NewServer(guard.Require("dim")(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		access, _ := core.AccessFrom(r.Context())
		_, _ = fmt.Fprintln(w, "dimmed by", access.ClientID)
	})))
	defer lamp.Close()

	// A client, whose signed requests are safe over plain HTTP.
	c := must(client.New(client.Config{
		ClientID:     credentials.ClientID,
		ClientSecret: credentials.ClientSecret,
		Issuer:       issuerURL,
		TLS:          &tls.Config{RootCAs: roots},
		Proof:        core.PoP,
	}))
	defer func() { _ = c.Close() }()
	response, err := c.HTTP().Post(lamp.URL, "text/plain", nil)
	if err != nil {
		panic(err)
	}
	defer func() { _ = response.Body.Close() }()
	must(io.Copy(os.Stdout, response.Body))
	// Output: dimmed by switch
}

// Clients choose the URLs of their JWK Sets, so only the listed origins are fetched.
func ExampleNewKeySets() {
	sets := must(trust.NewKeySets(trust.KeySetConfig{Origins: []string{"https://keys.example"}}))
	for _, url := range []string{
		"https://keys.example/switch.json",
		"http://keys.example/switch.json",
		"https://other.example/switch.json",
	} {
		fmt.Println(url, "allowed:", sets.Check(url) == nil) // Check sends no request
	}
	// Output:
	// https://keys.example/switch.json allowed: true
	// http://keys.example/switch.json allowed: false
	// https://other.example/switch.json allowed: false
}
