package suspend_test

import (
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/edgeauth/edgeauth/internal/suspend"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

const printTotal = "EDGEAUTH_TEST_PRINT_SUSPEND"

func TestMain(m *testing.M) {
	if os.Getenv(printTotal) != "" {
		fmt.Println(suspend.Total())
		return
	}
	m.Run()
}

// A time namespace moves CLOCK_BOOTTIME and leaves CLOCK_MONOTONIC alone, as a suspend does.
func TestTotalFollowsTheBootClock(t *testing.T) {
	const day = 24 * time.Hour
	unshare := kit.Program(t, "unshare", "Debian's util-linux")
	aDayLater := func(program string) *exec.Cmd {
		return exec.Command(unshare, "--map-root-user", "--time", "--fork", "--boottime", "86400", program)
	}
	if output, err := aDayLater("true").CombinedOutput(); err != nil {
		t.Skipf("skipped: this test may not make a time namespace: %v: %s", err, output)
	}
	child := aDayLater(kit.Must(os.Executable()))
	child.Env = append(os.Environ(), printTotal+"=1")
	later := kit.Must(time.ParseDuration(strings.TrimSpace(string(kit.Must(child.Output())))))
	if added := later - suspend.Total(); (added - day).Abs() > time.Minute {
		t.Fatalf("a day of suspend counts as %v", added)
	}
}
