package test

import (
	"archive/zip"
	"bytes"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/edgeauth/edgeauth"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
	"github.com/edgeauth/edgeauth/keystore"
)

const sealSecret = "thirty-two characters of a secret"

func unlockWithSecret() ([]byte, error) { return []byte(sealSecret), nil }

// restoreWhileANodeStarts restores a sealed backup over a state that has the client "later". The node starts when the
// restore asks for the secret: after it has found that no node runs, and before it has replaced anything.
func restoreWhileANodeStarts(t *testing.T, options ...edgeauth.Option) (dir string, _ *edgeauth.Node, _ <-chan error) {
	n := testnode.Start(t, "")
	kit.Check(n.Admin().Seal(t.Context(), keystore.KeyFile, []byte(sealSecret)))
	backup := backUp(n)
	kit.Check(n.Admin().Seal(t.Context(), "", nil))
	n.Register(edgeauth.Client{ID: "later"})
	kit.Check(n.Close())

	started := make(chan *edgeauth.Node, 1)
	unlock := sync.OnceValues(func() ([]byte, error) {
		started <- kit.Must(edgeauth.Open(n.Dir, options...))
		return unlockWithSecret()
	})
	restored := make(chan error, 1)
	go func() { restored <- edgeauth.Restore(t.Context(), n.Dir, backup, edgeauth.WithUnlock(unlock)) }()
	node := <-started
	t.Cleanup(func() { kit.Check(node.Close()) })
	return n.Dir, node, restored
}

func TestRestoreRestartsANodeThatStartsMeanwhile(t *testing.T) {
	dir, node, restored := restoreWhileANodeStarts(t, edgeauth.WithUnlock(unlockWithSecret))
	if err := node.Wait(t.Context()); !errors.Is(err, edgeauth.ErrRestored) {
		t.Fatalf("got %v, want ErrRestored", err)
	}
	kit.Check(node.Close())
	node = kit.Must(edgeauth.Open(dir, edgeauth.WithUnlock(unlockWithSecret)))
	defer func() { kit.Check(node.Close()) }()
	if err := <-restored; err != nil {
		t.Fatal(err)
	}
	if clients := kit.Must(node.Admin().Clients(t.Context())); len(clients) != 0 {
		t.Fatalf("the node still has %v", clients)
	}
}

func TestRestoreSparesANodeThatStartsMeanwhileWithoutTheSecret(t *testing.T) {
	dir, node, restored := restoreWhileANodeStarts(t)
	kit.WantError(t, <-restored, "nothing has changed")
	kit.Check(node.Close())
	admin, err := edgeauth.OpenAdmin(dir)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { kit.Check(admin.Close()) }()
	if clients := kit.Must(admin.Clients(t.Context())); len(clients) != 1 {
		t.Fatalf("got %v, want the client of the old state", clients)
	}
}

// repack compresses a backup, with padding after the file of this name and with further empty files.
func repack(t *testing.T, backup, padded string, padding, emptyFiles int) string {
	source := kit.Must(zip.OpenReader(backup))
	defer func() { kit.Check(source.Close()) }()
	var packed bytes.Buffer
	archive := zip.NewWriter(&packed)
	for _, file := range source.File {
		entry := kit.Must(archive.Create(file.Name))
		kit.Must(entry.Write(kit.Must(fs.ReadFile(source, file.Name))))
		if file.Name == padded {
			kit.Must(io.WriteString(entry, strings.Repeat("\n", padding)))
		}
	}
	for i := range emptyFiles {
		kit.Must(archive.CreateHeader(&zip.FileHeader{Name: strings.Repeat("x", 200) + strconv.Itoa(i)}))
	}
	kit.Check(archive.Close())
	return kit.File(t, packed.Bytes())
}

func sparseFile(t *testing.T, size int64) string {
	path := kit.File(t, nil)
	kit.Check(os.Truncate(path, size))
	return path
}

func TestRestoreChecksItsLimitsBeforeItWrites(t *testing.T) {
	backup := backUp(testnode.Start(t, ""))
	for _, c := range []struct{ name, file, want string }{
		{"no zip file", sparseFile(t, 64<<20), "not a zip file"},
		{"too large", sparseFile(t, 4<<30+1), "limit is 4096 MiB"},
		{"a directory", t.TempDir(), "directory"},
		{"large keystore", repack(t, backup, "keystore.json", 16<<20, 0), "keystore.json has"},
		{"large configuration", repack(t, backup, "edgeauth.toml", 17<<20, 0), "edgeauth.toml has"},
		{"zip bomb", repack(t, backup, "state.db", 48<<20, 0), "state.db has"},
		{"many files", repack(t, backup, "", 0, 8000), "too many files"},
	} {
		t.Run(c.name, func(t *testing.T) {
			dir := filepath.Join(t.TempDir(), "state")
			kit.WantError(t, edgeauth.Restore(t.Context(), dir, c.file), c.want)
			if _, err := os.Stat(dir); err == nil {
				t.Fatal("the state directory has been created")
			}
		})
	}
	if err := edgeauth.Restore(t.Context(), t.TempDir(), repack(t, backup, "", 0, 1)); err != nil {
		t.Fatalf("a compressed backup within the limits: %v", err)
	}
}

func TestRestoreKeepsTheFilesOfADirectoryWithoutANode(t *testing.T) {
	const settings, certificate = "# my settings\n", "my certificate\n"
	dir := t.TempDir()
	kit.Check(os.WriteFile(filepath.Join(dir, "edgeauth.toml"), []byte(settings), 0o600))
	kit.Check(os.WriteFile(filepath.Join(dir, "ca.pem"), []byte(certificate), 0o600))
	kit.Check(os.WriteFile(filepath.Join(dir, "ca.pem.old-1"), []byte("an older one"), 0o600))
	kit.Check(edgeauth.Restore(t.Context(), dir, backUp(testnode.Start(t, ""))))
	files := snapshot(dir)
	if !strings.Contains(files["before-restore.zip"], settings) {
		t.Error("the configuration is lost")
	}
	if files["ca.pem.old-2"] != certificate || files["ca.pem.old-1"] != "an older one" {
		t.Error("a certificate is lost")
	}
	if !strings.Contains(files["ca.pem"], "BEGIN CERTIFICATE") {
		t.Errorf("ca.pem holds %q", files["ca.pem"])
	}
}
