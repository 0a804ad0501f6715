// Package testnats runs real NATS servers on loopback for tests.
package testnats

import (
	"encoding/json"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

// Servers end with their test.
type Servers struct {
	t         testing.TB
	dir       string
	URLs      []string
	processes []*exec.Cmd
}

func freeAddresses(count int) (addresses []string) {
	for range count {
		listener := kit.Must(net.Listen("tcp", "127.0.0.1:0"))
		defer func() { kit.Check(listener.Close()) }()
		addresses = append(addresses, listener.Addr().String())
	}
	return addresses
}

// Start runs one server, or a cluster of more, with JetStream as docs/cluster.md demands and any further settings.
func Start(t testing.TB, count int, settings ...string) *Servers {
	t.Helper()
	s := &Servers{t: t, dir: t.TempDir(), processes: make([]*exec.Cmd, count)}
	addresses := freeAddresses(2 * count)
	t.Cleanup(func() {
		for i := range count {
			s.Kill(i)
		}
	})
	for i := range count {
		text := fmt.Sprintf("server_name: n%d\nlisten: %q\n", i, addresses[i])
		text += fmt.Sprintf("jetstream {store_dir: %q, sync_interval: always}\n", s.StoreDir(i))
		text += strings.Join(settings, "\n") + "\n"
		if count > 1 {
			routes := `"nats://` + strings.Join(addresses[count:], `", "nats://`) + `"`
			text += fmt.Sprintf("cluster {name: site, listen: %q, routes: [%s]}\n", addresses[count+i], routes)
		}
		kit.Check(os.WriteFile(s.StoreDir(i)+".conf", []byte(text), 0o600))
		s.URLs = append(s.URLs, "nats://"+addresses[i])
		s.Restart(i)
	}
	return s
}

// Program prefers the server that "make nats-server" has installed.
func Program(t testing.TB) string {
	t.Helper()
	if path, err := exec.LookPath(filepath.Join(kit.Root(), "bin", "nats-server")); err == nil {
		return path
	}
	return kit.Program(t, "nats-server", "make nats-server")
}

// StoreDir is where a server keeps its streams.
func (s *Servers) StoreDir(i int) string { return filepath.Join(s.dir, strconv.Itoa(i)) }

// Settings begins the table cluster of a node's configuration.
func (s *Servers) Settings() string {
	return fmt.Sprintf("[cluster]\nnats = ['%s']\nreplicas = %d\n", strings.Join(s.URLs, "', '"), len(s.URLs))
}

// Restart starts a server on the files and ports that it had, and waits until it listens.
func (s *Servers) Restart(i int) {
	s.t.Helper()
	s.processes[i] = exec.Command(Program(s.t), "-c", s.StoreDir(i)+".conf", "-l", s.StoreDir(i)+".log")
	kit.Check(s.processes[i].Start())
	kit.Eventually(s.t, "a NATS server", func() bool {
		conn, err := net.Dial("tcp", strings.TrimPrefix(s.URLs[i], "nats://"))
		return err == nil && conn.Close() == nil
	})
}

// Kill ends a server at once, as a crash does.
func (s *Servers) Kill(i int) {
	if process := s.processes[i]; process != nil && process.Process != nil {
		_ = process.Process.Kill()
		_ = process.Wait()
		s.processes[i] = nil
	}
}

// PID is that of a running server.
func (s *Servers) PID(i int) int { return s.processes[i].Process.Pid }

// Signal sends a server a signal.
func (s *Servers) Signal(i int, signal os.Signal) { kit.Check(s.processes[i].Process.Signal(signal)) }

// Reload replaces a text in the configuration of each server, and has it read that again.
func (s *Servers) Reload(old, replacement string) {
	for i := range s.processes {
		path := s.StoreDir(i) + ".conf"
		text := strings.Replace(string(kit.Must(os.ReadFile(path))), old, replacement, 1)
		kit.Check(os.WriteFile(path, []byte(text), 0o600))
		s.Signal(i, syscall.SIGHUP)
	}
}

// Connect returns a connection that closes with the test.
func (s *Servers) Connect() *nats.Conn {
	conn := kit.Must(nats.Connect(strings.Join(s.URLs, ",")))
	s.t.Cleanup(conn.Close)
	return conn
}

// Leader waits until all replicas of a bucket are up to date, and returns the server that leads them.
func (s *Servers) Leader(bucket string) (leader int) {
	s.t.Helper()
	type replica struct{ Current bool }
	conn := s.Connect()
	defer conn.Close()
	kit.Eventually(s.t, "all replicas of "+bucket, func() bool {
		var info struct {
			Cluster struct {
				Leader   string
				Replicas []replica
			}
		}
		answer, err := conn.Request("$JS.API.STREAM.INFO.KV_"+bucket, nil, time.Second)
		if err != nil || json.Unmarshal(answer.Data, &info) != nil {
			return false
		}
		if _, err := fmt.Sscanf(info.Cluster.Leader, "n%d", &leader); err != nil {
			return false
		}
		return !slices.Contains(info.Cluster.Replicas, replica{Current: false})
	})
	return leader
}
