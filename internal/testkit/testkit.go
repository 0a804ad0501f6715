// Package testkit holds what the tests of several packages share. Only tests import it.
package testkit

import (
	"encoding/hex"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/edgeauth/edgeauth/core"
)

// Must is for set-up that cannot fail unless the test itself is broken.
func Must[T any](value T, err error) T {
	Check(err)
	return value
}

// Check is Must for a call without a result.
func Check(err error) {
	if err != nil {
		panic(err)
	}
}

// Hex decodes hex digits, ignoring white space.
func Hex(text string) []byte {
	return Must(hex.DecodeString(strings.Join(strings.Fields(text), "")))
}

var rsaKey = sync.OnceValue(func() *core.Key { return Must(core.GenerateKey("", core.RS256)) })

// Key makes a key. RSA keys are slow to make, so all share their material.
func Key(id string, algorithm core.Algorithm) *core.Key {
	if algorithm == core.RS256 || algorithm == core.PS256 {
		return Must(core.NewPrivateKey(id, algorithm, rsaKey().Signer()))
	}
	return Must(core.GenerateKey(id, algorithm))
}

// Ring trusts keys as those of issuer.
func Ring(issuer string, keys ...*core.Key) *core.Keyring {
	ring := new(core.Keyring)
	ring.Trust(issuer, keys...)
	return ring
}

// WantRefusal fails unless err is a refusal with this code, whose hint holds this text.
func WantRefusal(t testing.TB, err error, code core.Code, hint string) {
	t.Helper()
	refusal, ok := errors.AsType[*core.Error](err)
	if !ok || refusal.Code != code || !strings.Contains(refusal.Hint, hint) {
		t.Fatalf("got %v, want %s with a hint that holds %q", err, code, hint)
	}
}

// WantError fails unless err's message holds text.
func WantError(t testing.TB, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Fatalf("got %v, want an error that holds %q", err, text)
	}
}

// A Clock stands still until it is moved. It is safe for concurrent use.
type Clock struct {
	nanoseconds atomic.Int64
	// running is when Run was called.
	running atomic.Pointer[time.Time]
}

// NewClock starts at the present, whole second, so that certificates are valid by both clocks.
func NewClock() *Clock {
	clock := new(Clock)
	clock.Set(time.Now().Truncate(time.Second))
	return clock
}

// Run makes the clock advance in real time. A test needs that if it compares the clock with another process's.
func (c *Clock) Run() { c.running.CompareAndSwap(nil, new(time.Now())) }

func (c *Clock) elapsed() int64 {
	if since := c.running.Load(); since != nil {
		return int64(time.Since(*since))
	}
	return 0
}

// Now returns the clock's time.
func (c *Clock) Now() time.Time { return time.Unix(0, c.nanoseconds.Load()+c.elapsed()) }

// Set moves the clock to t.
func (c *Clock) Set(t time.Time) { c.nanoseconds.Store(t.UnixNano() - c.elapsed()) }

// Advance moves the clock by d.
func (c *Clock) Advance(d time.Duration) { c.nanoseconds.Add(int64(d)) }

// Missing skips a test that lacks something from outside, and fails it under CI=true.
func Missing(t testing.TB, what string) {
	t.Helper()
	if os.Getenv("CI") == "true" {
		t.Fatalf("CI needs %s", what)
	}
	t.Skipf("skipped: this test needs %s", what)
}

// Program returns the path of an outside program.
func Program(t testing.TB, name, origin string) string {
	t.Helper()
	path, err := exec.LookPath(name)
	if err != nil {
		Missing(t, name+" ("+origin+")")
	}
	return path
}

// Root returns the directory of the repository.
func Root() string {
	_, file, _, _ := runtime.Caller(0)
	return filepath.Join(filepath.Dir(file), "..", "..")
}

// Vectors lists the files of public test vectors that match pattern. They lie beside the repository.
func Vectors(t testing.TB, pattern string) []string {
	t.Helper()
	files := Must(filepath.Glob(filepath.Join(Root(), "..", "shared", "vectors", pattern)))
	if len(files) == 0 {
		Missing(t, "the vectors in ../shared/vectors")
	}
	return files
}

// Spec returns the text of a specification from beside the repository. It removes all white space, so that an example
// can be found wherever its lines are broken.
func Spec(t testing.TB, name string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(Root(), "..", "shared", "specs", name))
	if err != nil {
		Missing(t, name+" in ../shared/specs")
	}
	return strings.Join(strings.Fields(string(text)), "")
}

// Eventually waits for what another goroutine or process does, and gives up after half a minute.
func Eventually(t testing.TB, what string, happened func() bool) {
	t.Helper()
	for deadline := time.Now().Add(30 * time.Second); !happened(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("timed out waiting for %s", what)
		}
	}
}
