// Package server runs a node: it puts the transports before the cores, serves the listeners and the
// admin socket, applies reloads, and does the maintenance that goes by the clock.
package server

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/edgeauth/edgeauth/admin"
	"github.com/edgeauth/edgeauth/internal/assemble"
	"github.com/edgeauth/edgeauth/internal/config"
	"github.com/edgeauth/edgeauth/internal/statedir"
	"github.com/edgeauth/edgeauth/internal/store"
)

// ErrRestored ends Wait when a backup is waiting to replace the directory.
var ErrRestored = errors.New("a backup is being restored, so the node must be opened again")

// A Node is safe for concurrent use. Package edgeauth documents the methods that it passes on.
type Node struct {
	*assemble.Parts
	*transports
	cores     *assemble.Cores
	addresses config.Addresses
	admin     *admin.Admin
	started   time.Time

	// certificate is the operator's, or nil.
	certificate atomic.Pointer[tls.Certificate]
	reloading   sync.Mutex

	// failures has room for one error of each server, and for ErrRestored.
	failures        chan error
	running         sync.WaitGroup
	stopMaintenance context.CancelFunc

	mu sync.Mutex
	// sockets is nil until the listeners are bound.
	sockets     *assemble.Sockets
	httpServers []*http.Server
	isServing   bool
	isClosed    bool
}

// Open locks a state directory and builds its node. Commands can reach it from now on.
func Open(dir *statedir.Dir) (*Node, error) {
	parts, err := assemble.Open(dir, assemble.ToServe)
	if errors.Is(err, assemble.ErrNodeRuns) {
		return nil, fmt.Errorf("a node is already running on %s: %w", dir, store.ErrLocked)
	}
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancel(context.Background())
	n := &Node{Parts: parts, started: dir.Now(), failures: make(chan error, 8), stopMaintenance: cancel}
	if err := n.open(); err != nil {
		return nil, errors.Join(err, n.Close())
	}
	background := &maintenance{Parts: parts, issuer: n.cores.Issuer}
	background.checkClock()
	n.running.Go(func() { background.run(ctx) })
	n.running.Go(func() { indexHandles(ctx, parts) })
	return n, nil
}

// open takes the steps that acquire something. If one fails, Close releases what the others have.
func (n *Node) open() (err error) {
	// The issuer URL depends on the ports, so free ones are bound now.
	listeners := n.Config.Listen
	if slices.ContainsFunc(config.ListenersOf(&listeners), config.Listener.WantsFreePort) {
		n.sockets, err = assemble.Bind(listeners)
		if err != nil {
			return err
		}
		listeners = n.sockets.Bound
	}
	n.addresses = n.Config.Addresses(listeners)
	n.cores, err = n.NewCores(n.addresses.Issuer)
	if err != nil {
		return err
	}
	n.transports, err = newTransports(n.Parts, n.cores, n.addresses)
	if err != nil {
		return err
	}
	files, err := assemble.ReadReloadable(n.Dir, n.Config, n.Config)
	if err != nil {
		return err
	}
	if err := n.apply(n.Config, files); err != nil {
		return err
	}
	if err := n.cores.Trusted.Connect(); err != nil {
		return n.SettingError("resource.issuer.revocation_list", err)
	}
	return n.serveAdmin()
}

func (n *Node) serveAdmin() error {
	var handler http.Handler
	n.admin, handler = admin.Attach(n.Parts, n)
	socket, err := n.ListenForAdmin()
	if err != nil {
		return n.TolerateUnwritable(err, "commands cannot reach this node")
	}
	n.serveHTTP(socket, handler, nil)
	return nil
}

// Admin returns the node's administration.
func (n *Node) Admin() *admin.Admin { return n.admin }

// Addresses implements assemble.RunningNode.
func (n *Node) Addresses() config.Addresses { return n.addresses }

// Cores implements assemble.RunningNode.
func (n *Node) Cores() *assemble.Cores { return n.cores }

// Started implements assemble.RunningNode.
func (n *Node) Started() time.Time { return n.started }

// LinkFailures implements assemble.RunningNode.
func (n *Node) LinkFailures() []string { return n.gateway.LinkFailures() }

// Restart implements assemble.RunningNode.
func (n *Node) Restart() {
	select {
	case n.failures <- ErrRestored:
	default:
	}
}

// Wait returns nil when ctx ends, or before that the error of a listener that fails, or ErrRestored.
func (n *Node) Wait(ctx context.Context) error {
	select {
	case <-ctx.Done():
		return nil
	case err := <-n.failures:
		return err
	}
}

// Close stops the listeners and unlocks the directory.
func (n *Node) Close() error {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.isClosed {
		return nil
	}
	n.isClosed = true
	n.stopHTTPServers()
	n.stopMaintenance()
	if n.transports != nil {
		n.closeTransports()
	}
	n.running.Wait()
	if n.cores != nil {
		n.cores.Trusted.Close()
	}
	if n.sockets != nil && !n.isServing {
		n.sockets.Close()
	}
	return n.Parts.Close()
}
