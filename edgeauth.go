// Package edgeauth embeds an OAuth authorization server and resource server for gateways and
// constrained devices. Its access tokens need proof of possession of a key, come as JWT or CWT, and
// work over HTTP and CoAP.
//
// Most programs need only [Open], [Node.Require] or [Node.RequireCoAP] around their handlers, and
// [Node.Start]. Package admin registers clients, and package client gets and proves tokens.
// The names here that stand for those of package admin can be ignored.
package edgeauth

import (
	"context"
	"net/http"

	"github.com/plgd-dev/go-coap/v3/mux"

	"github.com/edgeauth/edgeauth/admin"
	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/config"
	"github.com/edgeauth/edgeauth/internal/server"
	"github.com/edgeauth/edgeauth/internal/statedir"
)

// Audience is the name of the resource server that every node is.
const Audience = config.Audience

// ErrRestored ends [Node.Wait] when a backup is waiting to replace the directory. Close the node and open it again.
var ErrRestored = server.ErrRestored

// A Node is an authorization server and a resource server on one state directory.
// It is safe for concurrent use.
type Node struct {
	server *server.Node
}

// Open locks the state directory dir and builds its node. The first time, it makes keys, a local CA
// and a commented configuration. If another node has the directory, the error is [admin.ErrLocked].
//
// From now on other processes can administer the node. Listeners wait for [Node.Start], though Open
// already binds them if it has to learn a free port.
func Open(dir string, options ...Option) (*Node, error) {
	opened, err := server.Open(statedir.New(dir, options))
	if err != nil {
		return nil, err
	}
	return &Node{server: opened}, nil
}

// Require returns net/http middleware that demands a proven token for
// [Audience] with all of scope. core.AccessFrom tells the handler whose it is.
func (n *Node) Require(scope ...string) func(http.Handler) http.Handler {
	return n.server.Guard.Require(scope...)
}

// Enforce is Require for a resource that demands more than scope.
func (n *Node) Enforce(policy core.Policy) func(http.Handler) http.Handler {
	return n.server.Guard.Enforce(policy)
}

// RequireCoAP is Require for the go-coap handlers that are given to [Node.Start].
func (n *Node) RequireCoAP(scope ...string) mux.MiddlewareFunc {
	return n.server.CoAP.Require(scope...)
}

// Handlers get the requests that are not for the node's own endpoints or routes. Either may be nil.
type Handlers struct {
	HTTP http.Handler
	CoAP mux.Handler
}

// Start begins to serve on the node's listeners, and returns at once.
func (n *Node) Start(handlers Handlers) error { return n.server.Start(handlers.HTTP, handlers.CoAP) }

// Handler serves the node's HTTP endpoints and routes in a server of the caller's, and
// passes other requests to next, which may be nil.
func (n *Node) Handler(next http.Handler) (http.Handler, error) { return n.server.Handler(next) }

// Wait returns nil when ctx ends, or before that the error of a listener that fails, or [ErrRestored].
func (n *Node) Wait(ctx context.Context) error { return n.server.Wait(ctx) }

// Close gives running requests five seconds, stops the listeners and unlocks the directory.
func (n *Node) Close() error { return n.server.Close() }

// Addresses say where a node is found: its Issuer URL, and the fields of [Listeners], which are
// empty for one that is off. ResourceOnly is set if the authorization server is off.
type Addresses = config.Addresses

// Addresses returns the node's issuer URL and the addresses of its listeners.
func (n *Node) Addresses() Addresses { return n.server.Addresses() }

// Admin returns the node's administration. It needs no closing.
func (n *Node) Admin() *admin.Admin { return n.server.Admin() }
