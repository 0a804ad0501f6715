package main

import (
	"context"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/client"
	"github.com/edgeauth/edgeauth/core"
)

// buildNode runs "make build", and returns the path of the binary.
//
// The binary has no profiler. So if $PROFILES is set, the build also gets testdata/profile.go. The node of the first
// row then writes edgeauth-1.pprof, and so on. For example:
//
//	PROFILES=/tmp go run . --only issue/http --rounds 200 && go tool pprof -top /tmp/edgeauth-1.pprof
func buildNode(dir string) string {
	root := must(filepath.Abs(".."))
	binary := filepath.Join(dir, "edgeauth")
	build := exec.Command("make", "-s", "-C", root, "build", "BINARY="+binary) //nolint:gosec // the paths are our own
	build.Stderr = os.Stderr
	if isProfiling() {
		added := map[string]string{root + "/cmd/edgeauth/profile.go": root + "/bench/testdata/profile.go"}
		overlay := filepath.Join(dir, "overlay.json")
		check(os.WriteFile(overlay, must(json.Marshal(map[string]any{"Replace": added})), 0o600))
		build.Env = append(os.Environ(), fmt.Sprint("GOFLAGS=", os.Getenv("GOFLAGS"), " -overlay=", overlay))
	}
	check(build.Run())
	return binary
}

// startNode runs "edgeauth serve" as it ships. It has the default configuration, except for free ports and the given
// routes. Its log, which is also its audit log, goes to a file.
func (l *launcher) startNode(ctx context.Context, routes string) *server {
	s := l.newServer("edgeauth")
	if routes != "" {
		check(os.WriteFile(filepath.Join(s.dir, "edgeauth.toml"), []byte(routes), 0o600))
	}
	process := exec.CommandContext(ctx, l.binary(), "--dir", s.dir, "--json", "serve", //nolint:gosec // we built it
		"--https", freePort, "--coap", freePort, "--coaps", freePort)
	if isProfiling() {
		l.profiled++
		path := filepath.Join(os.Getenv("PROFILES"), fmt.Sprintf("edgeauth-%d.pprof", l.profiled))
		process.Env = append(os.Environ(), "EDGEAUTH_BENCH_PROFILE="+path)
		process.Cancel = must(process.StdinPipe()).Close
	}
	l.runUntilReady(s, process)
	return s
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

// An identity is the answer of the node's /whoami. The peers encode and send one too.
type identity struct {
	ClientID string `cbor:"client_id" json:"client_id"`
	Scope    string `cbor:"scope"     json:"scope"`
	Format   string `cbor:"format"    json:"format"`
	Proof    string `cbor:"proof"     json:"proof"`
}
