package main

import (
	"context"
	"crypto/tls"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/internal/keyfile"
	"github.com/edgeauth/edgeauth/internal/speed"
)

// peerVariable makes this program run as one of the peerServers.
const peerVariable = "EDGEAUTH_BENCH_SERVER"

// peerServers start to listen on loopback. Each has a directory that is removed afterwards.
var peerServers = map[string]func(dir string) edgeauth.Addresses{
	"fosite":   serveFosite,
	"go-jose":  serveJOSE,
	"go-coap":  serveStockCoAP,
	"upstream": serveUpstream,
}

const freePort = "127.0.0.1:0"

// serveIfAsked prints the server's addresses, and serves until its input ends.
func serveIfAsked() {
	name, dir, asked := strings.Cut(os.Getenv(peerVariable), "=")
	if !asked {
		return
	}
	stop := profile(name)
	check(json.NewEncoder(os.Stdout).Encode(peerServers[name](dir)))
	must(io.Copy(io.Discard, os.Stdin))
	stop()
	os.Exit(0) //nolint:forbidigo // this is the server's main
}

// A launcher runs each server in a process of its own, until the context of its row ends.
type launcher struct {
	dir string
	// binary builds edgeauth on its first call.
	binary  func() string
	running sync.WaitGroup
	// profiled counts the nodes that have written a profile.
	profiled int
}

func newLauncher() *launcher {
	dir := must(os.MkdirTemp("", "edgeauth-bench"))
	return &launcher{dir: dir, binary: sync.OnceValue(func() string { return buildNode(dir) })}
}

// close waits for the servers to end, and removes their files.
func (l *launcher) close() {
	l.running.Wait()
	check(os.RemoveAll(l.dir))
}

// A server is a process whose CPU time is the cost of a side.
type server struct {
	edgeauth.Addresses
	name, dir string
	pid       int
	// charged is the CPU time that earlier turns have paid for.
	charged time.Duration
}

func (l *launcher) newServer(name string) *server {
	return &server{name: name, dir: must(os.MkdirTemp(l.dir, name))}
}

// startPeer runs one of the peerServers.
func (l *launcher) startPeer(ctx context.Context, name string) *server {
	s := l.newServer(name)
	process := exec.CommandContext(ctx, must(os.Executable())) //nolint:gosec // it runs this program
	process.Env = append(os.Environ(), peerVariable+"="+name+"="+s.dir)
	process.Cancel = must(process.StdinPipe()).Close
	l.runUntilReady(s, process)
	return s
}

// run starts the process of s, and sends its log to a file.
func (l *launcher) run(s *server, process *exec.Cmd) {
	log := must(os.Create(s.dir + ".log"))
	process.Stderr = log
	process.SysProcAttr = endsWithParent()
	check(process.Start())
	check(log.Close())
	s.pid = process.Process.Pid
	l.running.Go(func() { _ = process.Wait() })
}

// runUntilReady is run for a process that prints its addresses when it is ready.
func (l *launcher) runUntilReady(s *server, process *exec.Cmd) {
	stdout := must(process.StdoutPipe())
	l.run(s, process)
	if err := json.NewDecoder(stdout).Decode(&s.Addresses); err != nil {
		check(s.startFailure(err))
	}
}

func (s *server) startFailure(cause error) error {
	return fmt.Errorf("%s did not start: %w\n%s", s.name, cause, must(os.ReadFile(s.dir+".log")))
}

func (s *server) trust() *tls.Config {
	roots := must(keyfile.ReadPool(filepath.Join(s.dir, "ca.pem")))
	return &tls.Config{RootCAs: roots, MinVersion: tls.VersionTLS13}
}

// inFlight is how many requests a server has at a time, unless a row says otherwise.
const inFlight = 8

func (s *server) side(batch int, request func(i int) error) speed.Side {
	return s.sideWith(inFlight, batch, request)
}

// sideWith charges a turn with all the CPU time since the server's last turn. So work that a server puts off,
// such as writing its log or collecting garbage, counts too.
func (s *server) sideWith(workers, batch int, request func(i int) error) speed.Side {
	return speed.Side{Name: s.name, Turn: func() (time.Duration, error) {
		err := together(workers, batch, request)
		cost := cpuTime(s.pid) - s.charged
		s.charged += cost
		return cost, err
	}}
}

func together(workers, batch int, do func(i int) error) error {
	var all errgroup.Group
	for worker := range workers {
		all.Go(func() error {
			for i := worker; i < batch; i += workers {
				if err := do(i); err != nil {
					return err
				}
			}
			return nil
		})
	}
	return all.Wait()
}
