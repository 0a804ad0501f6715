// Package testnode runs a real node on loopback for tests.
package testnode

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/hex"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/client"
	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

// FreePorts has every listener on.
var FreePorts = edgeauth.Listeners{HTTPS: "127.0.0.1:0", HTTP: "127.0.0.1:0", CoAP: "127.0.0.1:0", CoAPS: "127.0.0.1:0"}

// A Node closes with its test.
type Node struct {
	*edgeauth.Node
	T     testing.TB
	Dir   string
	Clock *kit.Clock
	At    edgeauth.Addresses
	// TLS and Web trust the node's CA. Web knows nothing of tokens.
	TLS *tls.Config
	Web *http.Client
	// Handlers are those with which Restart starts the node.
	Handlers edgeauth.Handlers

	inCluster bool
	// sharedIssuer is set for a Peer.
	sharedIssuer string
}

// Open opens a new directory with this configuration, and leaves starting it to the caller.
func Open(t *testing.T, configuration string, options ...edgeauth.Option) *Node {
	t.Helper()
	n := &Node{T: t, Dir: t.TempDir(), Clock: kit.NewClock()}
	n.Configure(configuration)
	n.open(append([]edgeauth.Option{edgeauth.WithListeners(FreePorts)}, options...))
	return n
}

// Start is Open for a node with no handlers of the test's.
func Start(t *testing.T, configuration string, options ...edgeauth.Option) *Node {
	t.Helper()
	n := Open(t, configuration, options...)
	kit.Check(n.Start(edgeauth.Handlers{}))
	return n
}

// Configure replaces the configuration, for the next Restart.
func (n *Node) Configure(configuration string) {
	kit.Check(os.WriteFile(filepath.Join(n.Dir, "edgeauth.toml"), []byte(configuration), 0o600))
	n.inCluster = strings.Contains(configuration, "[cluster]")
}

// Restart closes the node, and starts it again on the same ports. It then advances the clock by a second, because a
// node cannot rule out the replay of a proof from the second in which it started.
func (n *Node) Restart() {
	kit.Check(n.Close())
	n.Web.CloseIdleConnections() // a browser could otherwise send its next request on one that the node has closed
	n.open([]edgeauth.Option{edgeauth.WithListeners(n.At.Listeners), edgeauth.WithIssuer(n.sharedIssuer)})
	kit.Check(n.Start(n.Handlers))
	n.Clock.Advance(time.Second)
}

func (n *Node) open(options []edgeauth.Option) {
	n.T.Helper()
	if n.inCluster {
		n.Clock.Run()
	}
	node, err := edgeauth.Open(n.Dir, append(options, edgeauth.WithClock(n.Clock.Now))...)
	if err != nil {
		n.T.Fatal(err)
	}
	n.Node, n.At = node, node.Addresses()
	if n.TLS == nil {
		n.TLS = &tls.Config{RootCAs: x509.NewCertPool(), Time: n.Clock.Now, MinVersion: tls.VersionTLS12}
		n.TLS.RootCAs.AppendCertsFromPEM(kit.Must(os.ReadFile(filepath.Join(n.Dir, "ca.pem"))))
	}
	web := &http.Client{Transport: &http.Transport{TLSClientConfig: n.TLS.Clone()}}
	if n.sharedIssuer != "" {
		web.Transport = n.Via(n.At.HTTPS)
	}
	n.Web = web
	n.T.Cleanup(func() {
		web.CloseIdleConnections()
		kit.Check(node.Close())
	})
}

// Allow reads permissions in the form that the command line takes: "edge=read,write".
func Allow(rules ...string) (allowed []core.Allowance) {
	for _, rule := range rules {
		audience, scope, _ := strings.Cut(rule, "=")
		allowed = append(allowed, core.Allowance{Audience: audience, Scope: strings.Split(scope, ",")})
	}
	return allowed
}

// Register adds a client, by default "sensor-1" with edge=read, and returns how it reaches the node.
func (n *Node) Register(registration edgeauth.Client) client.Config {
	n.T.Helper()
	if registration.ID == "" {
		registration.ID = "sensor-1"
	}
	if registration.Allow == nil {
		registration.Allow = Allow("edge=read")
	}
	credentials, err := n.Admin().AddClient(n.T.Context(), registration)
	if err != nil {
		n.T.Fatal(err)
	}
	return n.Config(credentials)
}

// Config returns how the owner of credentials reaches the node.
func (n *Node) Config(credentials edgeauth.Credentials) client.Config {
	return client.Config{
		ClientID:     credentials.ClientID,
		ClientSecret: credentials.ClientSecret,
		PSK:          kit.Must(hex.DecodeString(credentials.PSKHex)),
		Issuer:       n.At.Issuer,
		CoAPTokenURL: "coaps://" + n.At.CoAPS + "/token",
		TLS:          n.TLS,
		Now:          n.Clock.Now,
	}
}

// Client returns a client that closes with the test.
func (n *Node) Client(config client.Config) *client.Client {
	c := kit.Must(client.New(config))
	n.T.Cleanup(func() { _ = c.Close() })
	return c
}
