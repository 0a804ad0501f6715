package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"
	"github.com/spf13/cobra"

	"github.com/edgeauth/edgeauth/admin"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
)

func TestMain(m *testing.M) { testscript.Main(m, map[string]func(){"edgeauth": main}) }

func TestScripts(t *testing.T) {
	testscript.Run(t, testscript.Params{
		Dir:                 "testdata",
		RequireExplicitExec: true,
		Setup: func(env *testscript.Env) error {
			env.Setenv("EDGEAUTH_DIR", env.WorkDir+"/state")
			env.Setenv("GORACE", "atexit_sleep_ms=0")
			return nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){"ready": ready},
	})
}

// ready waits for the node that a script runs in the background, and sets ISSUER, COAP and COAPS.
func ready(ts *testscript.TestScript, _ bool, _ []string) {
	dir := ts.Getenv("EDGEAUTH_DIR")
	deadline := time.Now().Add(20 * time.Second)
	for ; time.Now().Before(deadline); time.Sleep(10 * time.Millisecond) {
		if _, err := os.Stat(dir + "/admin.sock"); err == nil {
			at := kit.Must(kit.Must(admin.Open(dir)).Addresses(context.Background()))
			ts.Setenv("ISSUER", at.Issuer)
			ts.Setenv("COAP", at.CoAP)
			ts.Setenv("COAPS", at.CoAPS)
			return
		}
	}
	ts.Fatalf("the node did not start")
}

func command(t *testing.T, dir, stdin string, args ...string) (status int, stdout, stderr string) {
	var out, errs bytes.Buffer
	status = run(t.Context(), append([]string{"--dir", dir}, args...), strings.NewReader(stdin), &out, &errs)
	return status, out.String(), errs.String()
}

func TestExitStatus(t *testing.T) {
	dir := t.TempDir()
	for line, want := range map[string]int{
		"version":                        0,
		"client add --help":              0,
		"client remove nobody":           exitFailed,
		"client add a --allow lamp=read": exitFailed,
		"token inspect nonsense":         exitFailed,
		"nonsense":                       exitUsage,
		"client":                         exitUsage,
		"client nonsense":                exitUsage,
		"client add a":                   exitUsage,
		"client add --allow edge=read":   exitUsage,
		"client add a --allow edge=read,edge=write": exitUsage,
		"client add a --allow edge":                 exitUsage,
		"serve --https 8443":                        exitUsage,
		"serve --nonsense":                          exitUsage,
		"request ftp://localhost/":                  exitUsage,
		"request https://localhost:1/whoami":        exitUsage,
		"request https://localhost:1/ -c nope":      exitFailed,
	} {
		t.Run(line, func(t *testing.T) {
			status, stdout, stderr := command(t, dir, "", strings.Fields(line)...)
			if status != want || want != 0 && (stdout != "" || !strings.Contains(stderr, "edgeauth: ")) {
				t.Errorf("status %d, want %d; it printed %q and %q", status, want, stdout, stderr)
			}
		})
	}
}

func TestDemoTour(t *testing.T) {
	status, stdout, stderr := command(t, t.TempDir(), "", "--json", "demo")
	var results []demoResult
	if err := json.Unmarshal([]byte(stdout), &results); err != nil || status != 0 || len(results) != 8 {
		t.Fatalf("status %d: %s %s", status, stdout, stderr)
	}
	for i, name := range []string{"JWT over HTTPS", "CWT over HTTPS", "JWT over CoAP", "CWT over CoAP"} {
		if results[i].Step != name || results[i].TokenBytes == 0 || !strings.HasPrefix(results[i].Outcome, "accepted") {
			t.Errorf("got %+v", results[i])
		}
	}
}

func TestDemoFailsOnAnUnexpectedOutcome(t *testing.T) {
	n := testnode.Open(t, "[limits]\ntoken_bytes = 130") // only the symmetric CWT fits
	kit.Check(n.Close())
	var stdout bytes.Buffer
	err := (&app{stdout: &stdout}).demo(t.Context(), n.Dir)
	kit.WantError(t, err, "6 of 8 steps")
	if _, wrongUse := errors.AsType[usageError](err); wrongUse || strings.Count(stdout.String(), "FAILED") != 6 {
		t.Errorf("it printed %s", &stdout)
	}
}

func TestEveryCommandHasAnExample(t *testing.T) {
	commands := []*cobra.Command{new(app).rootCommand()}
	for ; len(commands) > 0; commands = append(commands[1:], commands[0].Commands()...) {
		if !strings.Contains(commands[0].Example, commands[0].CommandPath()) {
			t.Errorf("%s has none", commands[0].CommandPath())
		}
	}
}
