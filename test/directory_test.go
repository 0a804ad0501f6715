package test

import (
	"maps"
	"os"
	"path/filepath"
	"testing"

	"github.com/edgeauth/edgeauth"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

func TestSetUpRefusesToReplaceAFile(t *testing.T) {
	for _, name := range []string{"ca.pem", "dtls-key.pem"} {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			kit.Check(os.WriteFile(filepath.Join(dir, name), []byte("the user's"), 0o600))
			before := snapshot(dir)
			_, err := edgeauth.OpenAdmin(dir)
			kit.WantError(t, err, name)
			if !maps.Equal(snapshot(dir), before) {
				t.Fatal("the directory has changed")
			}
			kit.Check(os.Remove(filepath.Join(dir, name)))
			kit.Check(kit.Must(edgeauth.OpenAdmin(dir)).Close())
		})
	}
}

func TestStartDeletesNoFileOfTheUser(t *testing.T) {
	for _, name := range []string{"edgeauth.toml.new", "ca.pem.new", "admin.sock"} {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			kit.Check(os.WriteFile(filepath.Join(dir, name), []byte("the user's"), 0o600))
			node, err := edgeauth.Open(dir)
			if name == "admin.sock" {
				kit.WantError(t, err, "not a socket")
			} else {
				kit.Check(kit.Must(node, err).Close())
			}
			if snapshot(dir)[name] != "the user's" {
				t.Fatal("the file is lost")
			}
		})
	}
}

func TestKeystoreHasASizeLimit(t *testing.T) {
	dir := t.TempDir()
	kit.Check(kit.Must(edgeauth.OpenAdmin(dir)).Close())
	kit.Check(os.Truncate(filepath.Join(dir, "keystore.json"), 16<<20+1))
	_, err := edgeauth.OpenAdmin(dir)
	kit.WantError(t, err, "limit of 16 MiB")
}
