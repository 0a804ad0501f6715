package client_test

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"log"
	"os"
	"path/filepath"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/client"
	"github.com/edgeauth/edgeauth/core"
)

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

// startGateway stands for a node on another machine. It returns what its operator would give to the client.
func startGateway() (config client.Config, stop func()) {
	dir := must(os.MkdirTemp("", "gateway"))
	listeners := edgeauth.Listeners{HTTPS: "127.0.0.1:0", CoAP: edgeauth.Off, CoAPS: edgeauth.Off}
	node := must(edgeauth.Open(dir, edgeauth.WithListeners(listeners)))
	if err := node.Start(edgeauth.Handlers{}); err != nil {
		log.Fatal(err)
	}
	credentials := must(node.Admin().AddClient(context.Background(), edgeauth.Client{
		ID:    "panel",
		Allow: []core.Allowance{{Audience: "edge", Scope: core.Scope{"read"}}},
	}))
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(must(os.ReadFile(filepath.Join(dir, "ca.pem"))))
	config = client.Config{
		ClientID:     credentials.ClientID,
		ClientSecret: credentials.ClientSecret,
		Issuer:       node.Addresses().Issuer,
		TLS:          &tls.Config{RootCAs: roots},
	}
	return config, func() {
		_ = node.Close()
		_ = os.RemoveAll(dir)
	}
}

// The client gets a token when it first needs one, and adds a DPoP proof to each request.
func Example() {
	config, stop := startGateway()
	defer stop()

	c := must(client.New(config))
	defer func() { _ = c.Close() }()
	response, err := c.HTTP().Get(config.Issuer + "/whoami")
	if err != nil {
		panic(err)
	}
	defer func() { _ = response.Body.Close() }()
	must(io.Copy(os.Stdout, response.Body))
	// Output: {"client_id":"panel","scope":"read","format":"jwt","proof":"dpop"}
}

// A refusal by the issuer is a *core.Error with its OAuth error code.
func ExampleClient_HTTPToken() {
	config, stop := startGateway()
	defer stop()

	config.Scope = core.Scope{"admin"}
	c := must(client.New(config))
	defer func() { _ = c.Close() }()
	if _, err := c.HTTPToken(context.Background()); err != nil {
		fmt.Println(core.AsError(err).Code)
	}
	// Output: invalid_scope
}
