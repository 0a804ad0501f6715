// Package admin administers an edgeauth node: its clients, resource servers, users, trusted issuers,
// keys and backups. The command line is built on it.
//
// Most programs need [Open], or the Admin method of a node that they embed, and then [Admin.AddClient]
// and perhaps [Admin.Mint]. Every operation works the same whether or not the node is running.
// [Restore], [Diagnose] and [MoveToCluster] take a directory instead, since it may not open as it is.
package admin

import (
	"errors"
	"net/http"
	"sync"

	"github.com/edgeauth/edgeauth/core/issuer"
	"github.com/edgeauth/edgeauth/internal/assemble"
	"github.com/edgeauth/edgeauth/internal/statedir"
	"github.com/edgeauth/edgeauth/internal/store"
)

// The errors that callers tell apart, beside core.ErrNotFound.
var (
	// ErrLocked says that another process has the state directory.
	ErrLocked = store.ErrLocked
	// ErrExists says that a name is taken.
	ErrExists = store.ErrExists
)

// An Admin changes a state directory. Each change is on disk when its call
// returns, and a running node heeds it at once. It is safe for concurrent use.
type Admin struct {
	// Either the directory is open in this process, or remote reaches the node that has it.
	local  *service
	remote *http.Client
}

// Open reaches the node that runs on dir. If none does, it opens the directory itself, and sets it
// up if it is new. No node can then start there until Close.
func Open(dir string, options ...Option) (*Admin, error) { return open(statedir.New(dir, options)) }

func open(dir *statedir.Dir) (*Admin, error) {
	parts, err := assemble.Open(dir, assemble.ToAdminister)
	if errors.Is(err, assemble.ErrNodeRuns) {
		return remoteAdmin(dir), nil
	}
	if err != nil {
		return nil, err
	}
	return &Admin{local: newService(parts, nil)}, nil
}

// Attach is for this module's server. It returns the Admin of a node in this process, and the
// handler through which other processes reach it. An embedder calls edgeauth.Node.Admin instead.
func Attach(parts *assemble.Parts, node assemble.RunningNode) (*Admin, http.Handler) {
	local := newService(parts, node)
	return &Admin{local: local}, operations.handler(local)
}

// Close releases the directory, if Open has locked it.
func (a *Admin) Close() error {
	if a.local == nil || a.local.node != nil {
		return nil
	}
	return a.local.Close()
}

// A service carries operations out, on a directory that this process has open.
type service struct {
	*assemble.Parts
	// node is nil if no node runs.
	node assemble.RunningNode
	// cores returns those of the node, or otherwise builds some when they are first needed.
	cores func() (*assemble.Cores, error)
}

func newService(parts *assemble.Parts, node assemble.RunningNode) *service {
	s := &service{Parts: parts, node: node}
	s.cores = sync.OnceValues(func() (*assemble.Cores, error) {
		if node != nil {
			return node.Cores(), nil
		}
		return parts.NewCores(s.addresses().Issuer)
	})
	return s
}

// addresses returns those of the running node, or otherwise those of the configuration.
func (s *service) addresses() Addresses {
	if s.node != nil {
		return s.node.Addresses()
	}
	return s.Config.Addresses(s.Config.Listen)
}

func (s *service) issuer() (*issuer.Issuer, error) {
	cores, err := s.cores()
	if err != nil {
		return nil, err
	}
	return cores.Issuer, nil
}
