// Package assemble builds a node's parts from its configuration and its state directory: the store's
// backend, the key manager, the audit log, and above those the issuer and the verifier.
package assemble

import (
	"context"
	"errors"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/config"
	"github.com/edgeauth/edgeauth/internal/fileio"
	"github.com/edgeauth/edgeauth/internal/keymanager"
	"github.com/edgeauth/edgeauth/internal/statedir"
	"github.com/edgeauth/edgeauth/internal/store"
	"github.com/edgeauth/edgeauth/internal/telemetry"
)

// ErrNodeRuns says that a node has the directory, and answers on its socket.
var ErrNodeRuns = errors.New("a node is running on this directory")

// A Purpose is why a process opens a state directory.
type Purpose int

// The purposes.
const (
	// ToServe is for a node.
	ToServe Purpose = iota
	// ToAdminister is for a command, while no node runs.
	ToAdminister
	// ToMove moves the state of a single node into a cluster.
	ToMove
)

// Parts are what a node and a command both work with.
type Parts struct {
	*statedir.State
	Keys      *keymanager.Manager
	Telemetry *telemetry.Recorder
	// Observe tells Telemetry of an event.
	Observe core.Observer

	purpose  Purpose
	unlisted revokedNames
}

// A RunningNode is what administration needs of the node in its process.
type RunningNode interface {
	Addresses() config.Addresses
	Cores() *Cores
	Started() time.Time
	// LinkFailures describes each route whose latest request to a sensor has failed.
	LinkFailures() []string
	// Reload applies the configuration, and returns the changed settings that need a restart.
	Reload(ctx context.Context) ([]string, error)
	// Restart asks the program to close the node and open it again, for a restore.
	Restart()
}

// Open locks a directory, and sets up what is missing there. It waits for a process that holds the
// lock and does not answer, such as a short command. If a node answers, the error is ErrNodeRuns.
func Open(dir *statedir.Dir, purpose Purpose) (*Parts, error) {
	state, err := waitForLock(dir)
	if err != nil {
		return nil, err
	}
	recorder := telemetry.New(dir.Logger, dir.Now)
	p := &Parts{
		State:     state,
		Keys:      keymanager.New(state, recorder.Observe),
		Telemetry: recorder,
		Observe:   recorder.Observe,
		purpose:   purpose,
	}
	if err := p.start(); err != nil {
		return nil, errors.Join(err, p.Close())
	}
	if state.Restored {
		p.ReportRestore()
	}
	return p, nil
}

func waitForLock(dir *statedir.Dir) (*statedir.State, error) {
	const (
		patience = 10 * time.Second
		pause    = 20 * time.Millisecond
	)
	deadline := time.Now().Add(patience)
	for {
		if dir.NodeAnswers() {
			return nil, ErrNodeRuns
		}
		state, err := dir.Lock()
		if !errors.Is(err, store.ErrLocked) || time.Now().After(deadline) {
			return state, err
		}
		time.Sleep(pause)
	}
}

func (p *Parts) start() error {
	if err := p.chooseBackend(); err != nil {
		return err
	}
	// A node that cannot reach its cluster starts anyway, and settles its keys later.
	if p.Store.ClusterProblem() == nil {
		if err := p.Keys.Settle(context.Background()); err != nil {
			return err
		}
	}
	dtlsKey, err := p.Keys.DTLSKey()
	if err != nil {
		return err
	}
	if err := p.WritePublicFiles(dtlsKey); err != nil {
		return err
	}
	err = p.OpenAuditLog(p.Config.Audit)
	if !fileio.IsUnwritable(err) {
		return err
	}
	p.Logger.Error("the audit file cannot be written, so events go to this log until a reload", "error", err)
	return p.Telemetry.Audit.UseLogger()
}

// OpenAuditLog applies the settings. Without a file only a node writes events, to its log.
func (p *Parts) OpenAuditLog(settings config.Audit) error {
	audit := p.Telemetry.Audit
	switch {
	case settings.Enabled && settings.File != "":
		return p.SettingError("audit.file", audit.UseFile(p.Resolve(settings.File), int64(settings.MaxBytes)))
	case settings.Enabled && p.purpose == ToServe:
		return audit.UseLogger()
	}
	return audit.Close()
}

// ReportRestore puts a finished restore into the audit log.
func (p *Parts) ReportRestore() { p.Observe(core.Event{Kind: core.Administered, Action: "restore"}) }

// Close releases the directory.
func (p *Parts) Close() error {
	if p.purpose == ToServe {
		_ = p.Store.SaveClock(0) // on a read-only disk, the next start knows less
	}
	return errors.Join(p.Telemetry.Audit.Close(), p.State.Close())
}
