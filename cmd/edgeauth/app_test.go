package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
)

func TestOnlyCommandsThatAddSomethingSetUpANode(t *testing.T) {
	for _, line := range []string{
		"client list", "client remove a", "client rotate a",
		"resource list", "resource remove a",
		"user list", "user remove a", "user sign-out a",
		"trust list", "trust remove https://a.example",
		"key list", "key revoke a", "key rotate", "key export", "key unseal",
		"token revoke a.b.c", "token verify a.b.c", "token mint a",
		"status", "reload", "clock trust", "cluster move", "backup -",
	} {
		t.Run(line, func(t *testing.T) {
			dir := filepath.Join(t.TempDir(), "mistyped")
			status, _, stderr := command(t, dir, "", strings.Fields(line)...)
			if status != exitFailed || !strings.Contains(stderr, "has not been set up") {
				t.Errorf("status %d: %s", status, stderr)
			}
			if _, err := os.Stat(dir); err == nil {
				t.Error("the directory has been created")
			}
		})
	}
}

func TestRequestOnlyReadsACopiedCertificate(t *testing.T) {
	n := testnode.Start(t, "")
	n.Clock.Run()
	_, credentials, _ := command(t, n.Dir, "", "--json", "client", "add", "panel", "--allow", "edge=read")
	dir := t.TempDir()
	certificate := kit.Must(os.ReadFile(filepath.Join(n.Dir, "ca.pem")))
	kit.Check(os.WriteFile(filepath.Join(dir, "ca.pem"), certificate, 0o600))
	// Were a node set up here, the request would go to its issuer, and not to the default port.
	kit.Check(os.WriteFile(filepath.Join(dir, "edgeauth.toml"), []byte("issuer = '"+n.At.Issuer+"'"), 0o600))
	request := []string{"request", "-c", kit.File(t, []byte(credentials)), n.At.Issuer + "/whoami"}

	status, _, stderr := command(t, dir, "", request...)
	if status != exitUsage || !strings.Contains(stderr, "--issuer") {
		t.Errorf("without --issuer, status %d: %s", status, stderr)
	}
	if files := kit.Must(os.ReadDir(dir)); len(files) != 2 {
		t.Fatalf("the directory holds %v", files)
	}
	if status, _, stderr = command(t, dir, "", append(request, "--issuer", n.At.Issuer)...); status != 0 {
		t.Fatalf("with --issuer, status %d: %s", status, stderr)
	}
}
