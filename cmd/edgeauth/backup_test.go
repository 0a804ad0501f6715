package main

import (
	"bytes"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/edgeauth/edgeauth/admin"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
)

func TestBackupAndRestoreUseTheStandardStreams(t *testing.T) {
	for name, isRunning := range map[string]bool{"running": true, "stopped": false} {
		t.Run(name, func(t *testing.T) {
			t.Chdir(t.TempDir())
			n := testnode.Start(t, "")
			n.Register(admin.Client{ID: "panel"})
			if !isRunning {
				kit.Check(n.Close())
			}
			status, backup, stderr := command(t, n.Dir, "", "backup", "-")
			if status != 0 || !strings.HasPrefix(backup, "PK") {
				t.Fatalf("status %d, output %.40q: %s", status, backup, stderr)
			}
			if status, _, _ := command(t, n.Dir, "", "--json", "backup", "-"); status != exitUsage {
				t.Errorf("with --json, status %d", status)
			}
			if files := kit.Must(os.ReadDir(".")); len(files) != 0 {
				t.Errorf("the working directory holds %v", files)
			}

			dir := t.TempDir()
			status, _, stderr = command(t, dir, backup[:len(backup)-1], "restore", "-")
			if status != exitFailed || len(kit.Must(os.ReadDir(dir))) != 0 {
				t.Errorf("with a truncated backup, status %d: %s", status, stderr)
			}
			if status, _, stderr := command(t, dir, backup, "restore", "-"); status != 0 {
				t.Fatalf("status %d: %s", status, stderr)
			}
			if _, clients, _ := command(t, dir, "", "client", "list"); !strings.Contains(clients, "panel") {
				t.Errorf("got %s", clients)
			}
		})
	}
}

func TestRestoreStopsReadingWhatIsNoZipFile(t *testing.T) {
	const size = 1 << 20
	input := bytes.NewReader(make([]byte, size))
	var stderr strings.Builder
	args := []string{"--dir", filepath.Join(t.TempDir(), "state"), "restore", "-"}
	status := run(t.Context(), args, input, io.Discard, &stderr)
	if status != exitFailed || !strings.Contains(stderr.String(), "not a zip file") {
		t.Errorf("status %d: %s", status, &stderr)
	}
	if read := size - input.Len(); read > 4096 {
		t.Errorf("it has read %d bytes", read)
	}
}
