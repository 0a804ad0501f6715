package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"text/tabwriter"
	"unicode"

	"github.com/spf13/cobra"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/keystore"
)

// app is what all commands share.
type app struct {
	stdin          io.Reader
	stdout, stderr io.Writer
	dirFlag        string
	json           bool
	unlockFile     string
	// unlockOnce keeps a person from being asked twice.
	unlockOnce keystore.Unlock
	// began is set once cobra has accepted the command line.
	began bool
}

type runner = func(*cobra.Command, []string) error

func (a *app) action(act func(ctx context.Context, args []string) error) runner {
	return func(command *cobra.Command, args []string) error {
		a.began = true
		return act(command.Context(), args)
	}
}

// adminAction sets up a node if there is none, so it is only for a command that adds something.
func (a *app) adminAction(act func(ctx context.Context, admin *edgeauth.Admin, args []string) error) runner {
	return a.action(func(ctx context.Context, args []string) error {
		return a.withAdmin(func(admin *edgeauth.Admin) error { return act(ctx, admin, args) })
	})
}

func (a *app) dirAction(act func(ctx context.Context, dir string, args []string) error) runner {
	return a.action(func(ctx context.Context, args []string) error {
		dir, err := a.dir()
		if err != nil {
			return err
		}
		return act(ctx, dir, args)
	})
}

// directoryAction is adminAction for a command that makes no sense in a new directory, as after a mistyped --dir.
func (a *app) directoryAction(act func(ctx context.Context, admin *edgeauth.Admin, args []string) error) runner {
	return a.action(func(ctx context.Context, args []string) error {
		return a.withDirectory(func(admin *edgeauth.Admin) error { return act(ctx, admin, args) })
	})
}

// isSetUp reports whether the state directory holds a node. Files that a user may have copied there do not count.
func (a *app) isSetUp() bool {
	_, hasKeys := a.localFile("keystore.json")
	_, hasStore := a.localFile("state.db")
	return hasKeys || hasStore
}

func (a *app) withDirectory(act func(*edgeauth.Admin) error) error {
	if !a.isSetUp() {
		dir, err := a.dir()
		return cmp.Or(err, fmt.Errorf("%s has not been set up; name another with --dir", dir))
	}
	return a.withAdmin(act)
}

func (a *app) options() []edgeauth.Option {
	if a.unlockOnce == nil {
		a.unlockOnce = sync.OnceValues(a.unlock)
	}
	return []edgeauth.Option{edgeauth.WithLogger(a.logger(slog.LevelInfo)), edgeauth.WithUnlock(a.unlockOnce)}
}

func (a *app) withAdmin(act func(*edgeauth.Admin) error) error {
	dir, err := a.dir()
	if err != nil {
		return err
	}
	admin, err := edgeauth.OpenAdmin(dir, a.options()...)
	if err != nil {
		return err
	}
	return errors.Join(act(admin), admin.Close())
}

func (a *app) dir() (string, error) {
	if dir := cmp.Or(a.dirFlag, os.Getenv("EDGEAUTH_DIR")); dir != "" {
		return dir, nil
	}
	base, err := userStateDir()
	if err != nil {
		return "", fmt.Errorf("%w; name a state directory with --dir", err)
	}
	return filepath.Join(base, "edgeauth"), nil
}

func userStateDir() (string, error) {
	if state := os.Getenv("XDG_STATE_HOME"); filepath.IsAbs(state) {
		return state, nil
	}
	if runtime.GOOS == "windows" || runtime.GOOS == "darwin" {
		return os.UserConfigDir()
	}
	home, err := os.UserHomeDir()
	return filepath.Join(home, ".local", "state"), err
}

// localFile returns the path of a file in the state directory, if it is there.
func (a *app) localFile(name string) (string, bool) {
	dir, err := a.dir()
	if err != nil {
		return "", false
	}
	_, err = os.Stat(filepath.Join(dir, name))
	return filepath.Join(dir, name), !errors.Is(err, os.ErrNotExist)
}

func (a *app) logger(level slog.Level) *slog.Logger {
	return slog.New(slog.NewTextHandler(a.stderr, &slog.HandlerOptions{Level: level}))
}

// A report is a command's output for people. Tabs line up its columns.
type report struct{ strings.Builder }

func (r *report) line(format string, args ...any) { _, _ = fmt.Fprintf(r, format+"\n", args...) }

// output prints value under --json, and else what describe writes.
func output[T any](a *app, value T, describe func(*report)) error {
	if a.json {
		encoder := json.NewEncoder(a.stdout)
		encoder.SetEscapeHTML(false)
		return encoder.Encode(value)
	}
	var text report
	describe(&text)
	columns := tabwriter.NewWriter(a.stdout, 0, 0, 2, ' ', 0)
	_, err := io.WriteString(columns, printable(text.String()))
	return errors.Join(err, columns.Flush())
}

// printable keeps what a server or a token says from steering the terminal.
func printable(text string) string {
	return strings.Map(func(r rune) rune {
		if r != '\n' && r != '\t' && !unicode.IsPrint(r) {
			return unicode.ReplacementChar
		}
		return r
	}, text)
}

func orDash[T ~string](text T) T { return cmp.Or(text, "-") }
