package testkit

import (
	"bufio"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"
)

// Build runs a compiler or make for something that several tests share, and panics with its output if it fails.
func Build(program string, args ...string) {
	if output, err := exec.Command(program, args...).CombinedOutput(); err != nil {
		panic(fmt.Sprintf("building: %v\n%s", err, output))
	}
}

// Run returns a program's standard output, and fails the test if the program does.
func Run(t testing.TB, stdin string, environment []string, program string, args ...string) []byte {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 3*time.Minute)
	defer cancel()
	process := exec.CommandContext(ctx, program, args...)
	process.Env, process.Stderr = append(os.Environ(), environment...), t.Output()
	process.Stdin = strings.NewReader(stdin)
	stdout, err := process.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s", filepath.Base(program), err, stdout)
	}
	return stdout
}

// A Process runs until its test ends or Kill is called. Reading it gives its standard output.
type Process struct {
	*bufio.Reader
	Kill func()
}

// Background starts a program.
func Background(t testing.TB, program string, args ...string) Process {
	process := exec.CommandContext(t.Context(), program, args...)
	process.Stderr = t.Output()
	stdout := Must(process.StdoutPipe())
	Check(process.Start())
	kill := sync.OnceFunc(func() {
		_ = process.Process.Kill()
		_ = process.Wait()
	})
	t.Cleanup(kill)
	return Process{bufio.NewReader(stdout), kill}
}
