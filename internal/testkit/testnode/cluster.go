package testnode

import (
	"context"
	"net"
	"net/http"
	"os"
	"path/filepath"

	"github.com/edgeauth/edgeauth"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

// CopyForPeer makes a directory with the three files with which a node joins that of dir.
func CopyForPeer(dir, peer string) string {
	for _, name := range []string{"keystore.json", "ca.pem", "edgeauth.toml"} {
		kit.Check(os.WriteFile(filepath.Join(peer, name), kit.Must(os.ReadFile(filepath.Join(dir, name))), 0o600))
	}
	return peer
}

// Peer starts a further node of n's cluster under the same issuer URL. The peer's Web sends requests for that URL to
// the peer, as a load balancer might.
func (n *Node) Peer() *Node {
	n.T.Helper()
	peer := &Node{
		T:            n.T,
		Dir:          CopyForPeer(n.Dir, n.T.TempDir()),
		Clock:        kit.NewClock(),
		inCluster:    true,
		sharedIssuer: n.At.Issuer,
	}
	peer.open([]edgeauth.Option{edgeauth.WithListeners(FreePorts), edgeauth.WithIssuer(n.At.Issuer)})
	kit.Check(peer.Start(edgeauth.Handlers{}))
	return peer
}

// Via returns a transport that sends every request to address.
func (n *Node) Via(address string) *http.Transport {
	dial := func(ctx context.Context, network, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, network, address)
	}
	return &http.Transport{TLSClientConfig: n.TLS.Clone(), MaxIdleConnsPerHost: 64, DialContext: dial}
}
