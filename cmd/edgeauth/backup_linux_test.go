package main

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
)

func openTerminal(t *testing.T) *os.File {
	control, err := os.OpenFile("/dev/ptmx", os.O_RDWR, 0)
	if err != nil {
		kit.Missing(t, "a pseudo-terminal: "+err.Error())
	}
	t.Cleanup(func() { kit.Check(control.Close()) })
	kit.Check(unix.IoctlSetPointerInt(int(control.Fd()), unix.TIOCSPTLCK, 0))
	number := kit.Must(unix.IoctlGetUint32(int(control.Fd()), unix.TIOCGPTN))
	terminal := kit.Must(os.OpenFile(fmt.Sprintf("/dev/pts/%d", number), os.O_RDWR|unix.O_NOCTTY, 0))
	t.Cleanup(func() { kit.Check(terminal.Close()) })
	return terminal
}

func TestBackupAndRestoreRefuseATerminal(t *testing.T) {
	t.Chdir(t.TempDir())
	n := testnode.Start(t, "")
	for _, name := range []string{"backup", "restore"} {
		t.Run(name, func(t *testing.T) {
			terminal := openTerminal(t)
			var stderr strings.Builder
			status := run(t.Context(), []string{"--dir", n.Dir, name, "-"}, terminal, terminal, &stderr)
			if status != exitUsage || !strings.Contains(stderr.String(), "terminal") {
				t.Fatalf("status %d: %s", status, &stderr)
			}
		})
	}
}
