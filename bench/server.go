package main

import (
	"bufio"
	"context"
	"crypto/tls"
	"encoding/hex"
	"encoding/json"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"
	"github.com/plgd-dev/go-coap/v3/mux"
	"golang.org/x/sync/errgroup"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/client"
	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/keyfile"
	"github.com/edgeauth/edgeauth/internal/speed"
)

// serverVariable makes this program run as a server. Each server has its own process, whose CPU time is its cost.
const serverVariable = "EDGEAUTH_BENCH_SERVER"

// servers start to listen on loopback. Each has a directory that is removed afterwards.
var servers = map[string]func(dir string) edgeauth.Addresses{
	"edgeauth": serveNode,
	"fosite":   serveFosite,
	"go-jose":  serveJOSE,
	"go-coap":  serveStockCoAP,
}

const freePort = "127.0.0.1:0"

// serveIfAsked prints the server's addresses, and then its CPU time for each line of input.
func serveIfAsked() {
	name, dir, asked := strings.Cut(os.Getenv(serverVariable), "=")
	if !asked {
		return
	}
	out := json.NewEncoder(os.Stdout)
	stop := profile(name)
	check(out.Encode(servers[name](dir)))
	for lines := bufio.NewScanner(os.Stdin); lines.Scan(); {
		var usage syscall.Rusage
		check(syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
		check(out.Encode(usage.Utime.Nano() + usage.Stime.Nano()))
	}
	stop()
	check(os.RemoveAll(dir))
	os.Exit(0) //nolint:forbidigo // this is the server's main
}

type server struct {
	edgeauth.Addresses
	name, dir string
	in        io.Writer
	out       *json.Decoder
}

// startServer runs one until ctx ends, or this process does.
func startServer(ctx context.Context, name string) *server {
	dir := must(os.MkdirTemp("", "edgeauth-bench"))
	process := exec.Command(must(os.Executable())) //nolint:gosec // it runs this program
	process.Env = append(os.Environ(), serverVariable+"="+name+"="+dir)
	process.Stderr = os.Stderr
	in := must(process.StdinPipe())
	s := &server{name: name, dir: dir, in: in, out: json.NewDecoder(must(process.StdoutPipe()))}
	check(process.Start())
	context.AfterFunc(ctx, func() {
		_ = in.Close()
		_ = process.Wait()
	})
	check(s.out.Decode(&s.Addresses))
	return s
}

func (s *server) cpuTime() (used time.Duration) {
	must(io.WriteString(s.in, "\n"))
	check(s.out.Decode(&used))
	return used
}

// inFlight is how many requests a server has at a time.
const inFlight = 8

func (s *server) side(batch int, request func(i int) error) speed.Side {
	return speed.Side{Name: s.name, Turn: func() (time.Duration, error) {
		before := s.cpuTime()
		err := together(inFlight, batch, request)
		return s.cpuTime() - before, err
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

const reading = "21.5"

func serveReading(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, reading) }

func serveReadingByCoAP(w mux.ResponseWriter, _ *mux.Message) {
	_ = w.SetResponse(codes.Content, message.TextPlain, strings.NewReader(reading))
}

// serveNode has the default configuration and, like its peers, no log.
func serveNode(dir string) edgeauth.Addresses {
	listeners := edgeauth.Listeners{HTTPS: freePort, CoAP: freePort, CoAPS: freePort}
	node := must(edgeauth.Open(dir, edgeauth.WithListeners(listeners)))
	web, coap := http.NewServeMux(), mux.NewRouter()
	web.Handle("GET /reading", node.Require("read")(http.HandlerFunc(serveReading)))
	check(coap.Handle("/reading", node.RequireCoAP("read")(mux.HandlerFunc(serveReadingByCoAP))))
	check(node.Start(edgeauth.Handlers{HTTP: web, CoAP: coap}))
	return node.Addresses()
}

// register adds a client to the node.
func (s *server) register(ctx context.Context, id, audience string) client.Config {
	allow := []core.Allowance{{Audience: audience, Scope: core.Scope{"read"}}}
	credentials := must(must(edgeauth.OpenAdmin(s.dir)).AddClient(ctx, edgeauth.Client{ID: id, Allow: allow}))
	return client.Config{
		ClientID:     id,
		ClientSecret: credentials.ClientSecret,
		PSK:          must(hex.DecodeString(credentials.PSKHex)),
		Issuer:       s.Issuer,
		TLS:          s.trust(),
	}
}

func (s *server) trust() *tls.Config {
	roots := must(keyfile.ReadPool(filepath.Join(s.dir, "ca.pem")))
	return &tls.Config{RootCAs: roots, MinVersion: tls.VersionTLS13}
}
