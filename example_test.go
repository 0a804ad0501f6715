package edgeauth_test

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
	"github.com/edgeauth/edgeauth/admin"
	"github.com/edgeauth/edgeauth/client"
	"github.com/edgeauth/edgeauth/core"
)

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

// A node protects a handler, and a client of that node calls it.
func Example() {
	dir, err := os.MkdirTemp("", "edgeauth")
	check(err)
	defer func() { check(os.RemoveAll(dir)) }()

	listeners := edgeauth.Listeners{HTTPS: "127.0.0.1:0", CoAP: edgeauth.Off, CoAPS: edgeauth.Off}
	node, err := edgeauth.Open(dir, edgeauth.WithListeners(listeners))
	check(err)
	defer func() { check(node.Close()) }()

	mux := http.NewServeMux()
	mux.Handle("GET /lamp", node.Require("read")(http.HandlerFunc(greet)))
	check(node.Start(edgeauth.Handlers{HTTP: mux}))

	credentials, err := node.Admin().AddClient(context.Background(), admin.Client{
		ID:    "panel",
		Allow: []core.Allowance{{Audience: edgeauth.Audience, Scope: core.Scope{"read"}}},
	})
	check(err)

	authority, err := os.ReadFile(filepath.Join(dir, "ca.pem"))
	check(err)
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(authority)
	panel, err := client.New(client.Config{
		ClientID:     credentials.ClientID,
		ClientSecret: credentials.ClientSecret,
		Issuer:       node.Addresses().Issuer,
		TLS:          &tls.Config{RootCAs: roots},
	})
	check(err)
	defer func() { check(panel.Close()) }()

	response, err := panel.HTTP().Get(node.Addresses().Issuer + "/lamp")
	check(err)
	defer func() { check(response.Body.Close()) }()
	_, err = io.Copy(os.Stdout, response.Body)
	check(err)
	// Output: hello panel
}

func greet(w http.ResponseWriter, r *http.Request) {
	access, _ := core.AccessFrom(r.Context())
	_, _ = fmt.Fprintln(w, "hello", access.ClientID)
}

// A program with an HTTPS server of its own mounts the node there, and never calls Start.
func ExampleNode_Handler() {
	dir, err := os.MkdirTemp("", "edgeauth")
	check(err)
	defer func() { check(os.RemoveAll(dir)) }()

	node, err := edgeauth.Open(dir, edgeauth.WithIssuer("https://gw.example"))
	check(err)
	defer func() { check(node.Close()) }()

	mux := http.NewServeMux()
	mux.Handle("GET /lamp", node.Require("read")(http.HandlerFunc(greet)))
	handler, err := node.Handler(mux)
	check(err)

	for _, path := range []string{"/.well-known/oauth-authorization-server", "/lamp"} {
		response := httptest.NewRecorder()
		request := httptest.NewRequestWithContext(context.Background(), http.MethodGet, "https://gw.example"+path, nil)
		handler.ServeHTTP(response, request)
		fmt.Println(response.Code, path)
	}
	// Output:
	// 200 /.well-known/oauth-authorization-server
	// 401 /lamp
}
