// Package edgeauth is an OAuth authorization server and resource server for
// gateways and constrained devices. Its tokens are bound to a key, come as JWT
// or CWT, and work over HTTP and CoAP.
//
// Most programs call [Open], wrap their handlers in [Node.Require] or
// [Node.RequireCoAP], and call [Node.Start]. Tools that only register clients
// call [OpenAdmin]. The package client is the other side: it gets and proves tokens.
package edgeauth

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/plgd-dev/go-coap/v3/mux"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/gateway"
	"github.com/edgeauth/edgeauth/internal/store"
	edgecoap "github.com/edgeauth/edgeauth/transport/coap"
	edgehttp "github.com/edgeauth/edgeauth/transport/http"
)

// Audience is the name of the resource server that every node is.
const Audience = "edge"

// The errors that callers tell apart, beside core.ErrNotFound.
var (
	// ErrLocked says that another process has the state directory.
	ErrLocked = store.ErrLocked
	// ErrExists says that a name is taken.
	ErrExists = store.ErrExists
)

// A Node is an authorization server and a resource server on one state directory.
// It is safe for concurrent use.
type Node struct {
	directory *directory
	cores     cores
	guard     *edgehttp.Guard
	// endpoints is nil if the authorization server is off.
	endpoints *edgehttp.EndpointsConfig
	coap      *edgecoap.Server
	gateway   *gateway.Gateway
	// certificate is the operator's, or nil.
	certificate atomic.Pointer[tls.Certificate]
	opened      time.Time
	reloading   sync.Mutex
	stopTending context.CancelFunc
	// failures has room for one error of each server, and for ErrRestored.
	failures chan error
	serving  sync.WaitGroup

	mu          sync.Mutex
	sockets     *sockets
	httpServers []*http.Server
	started     bool
	closed      bool
}

// Open locks the state directory dir and builds its node. The first time it makes
// keys, a local CA and a commented configuration. From now on the directory can be
// administered from other processes. Listeners wait for [Node.Start], though
// Open already binds them if it has to learn a free port.
func Open(dir string, options ...Option) (*Node, error) {
	directory, running, err := reachDirectory(dir, newOptions(options))
	if running {
		return nil, fmt.Errorf("a node is already running on %s: %w", dir, store.ErrLocked)
	}
	if err != nil {
		return nil, err
	}
	n := &Node{directory: directory, failures: make(chan error, 8), opened: directory.now(), stopTending: func() {}}
	directory.node = n
	if err := n.open(); err != nil {
		return nil, errors.Join(err, n.Close())
	}
	directory.noteRestore()
	directory.tendClock()
	ctx, cancel := context.WithCancel(context.Background())
	n.stopTending = cancel
	n.serving.Go(func() { n.tend(ctx) })
	return n, nil
}

// open builds the node on its locked directory, and lets commands reach it.
func (n *Node) open() error {
	f := n.directory
	if err := f.startAuditLog(); err != nil {
		return err
	}
	if f.config.Listen.wantFreePort() {
		if err := n.bind(); err != nil {
			return err
		}
	}
	if err := n.wire(); err != nil {
		return err
	}
	if err := n.cores.trusted.connect(); err != nil {
		return f.inConfig("resource.issuer.revocation_list", err)
	}
	return f.goOnIfUnwritable(n.serveAdmin(), "commands cannot reach this node")
}

// reachDirectory locks dir, or reports that a node runs there. It waits for a
// process that holds the lock and does not answer, such as a short command.
func reachDirectory(dir string, options options) (f *directory, running bool, err error) {
	const patience, pause = 10 * time.Second, 20 * time.Millisecond
	for deadline := time.Now().Add(patience); ; time.Sleep(pause) {
		if nodeAnswers(dir) {
			return nil, true, nil
		}
		if f, err = openDirectory(dir, options); !errors.Is(err, store.ErrLocked) || time.Now().After(deadline) {
			return f, false, err
		}
	}
}

// Require returns net/http middleware that demands a proven token for
// [Audience] with all of scope. core.AccessFrom tells the handler whose it is.
func (n *Node) Require(scope ...string) func(http.Handler) http.Handler {
	return n.guard.Require(scope...)
}

// Enforce is Require for a resource that demands more than scope.
func (n *Node) Enforce(policy core.Policy) func(http.Handler) http.Handler {
	return n.guard.Enforce(policy)
}

// RequireCoAP is Require for the go-coap handlers that are given to [Node.Start].
func (n *Node) RequireCoAP(scope ...string) mux.MiddlewareFunc { return n.coap.Require(scope...) }

// Handler serves the node's HTTP endpoints and routes in a server of the caller's, and
// passes other requests to next, which may be nil.
func (n *Node) Handler(next http.Handler) (http.Handler, error) {
	next = n.gateway.HTTP(next)
	handler := n.guard.Handler(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/healthz" {
			n.serveHealth(w)
			return
		}
		next.ServeHTTP(w, r)
	}))
	if n.endpoints == nil {
		return handler, nil
	}
	return edgehttp.NewEndpoints(*n.endpoints, handler)
}

// Addresses returns the node's issuer URL and the addresses of its listeners.
func (n *Node) Addresses() Addresses { return n.directory.addresses }

// Admin returns the node's administration. It needs no closing.
func (n *Node) Admin() *Admin { return &Admin{directory: n.directory, borrowed: true} }
