package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"runtime"
	"sync"

	"github.com/spf13/cobra"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/admin"
	"github.com/edgeauth/edgeauth/internal/telemetry"
	"github.com/edgeauth/edgeauth/keystore"
)

// app is what all commands share.
type app struct {
	stdin          io.Reader
	stdout, stderr io.Writer
	dirFlag        string
	json           bool
	unlockFile     string
	// unlockOnce remembers the keystore's passphrase, so that the user is asked only once.
	unlockOnce keystore.Unlock
	// began is set once cobra has accepted the command line.
	began bool
}

type (
	// A runner is the RunE of a cobra command.
	runner = func(*cobra.Command, []string) error
	// An adminFunc is the body of a command that administers a node, whether that is running or not.
	adminFunc = func(ctx context.Context, node *admin.Admin, args []string) error
)

// action wraps the body of every command. It records that later errors are failures, and not mistakes in usage.
func (a *app) action(act func(ctx context.Context, args []string) error) runner {
	return func(command *cobra.Command, args []string) error {
		a.began = true
		return act(command.Context(), args)
	}
}

// adminAction is for a command that adds something. It sets up a new node if the state directory holds none.
func (a *app) adminAction(act adminFunc) runner {
	return a.action(func(ctx context.Context, args []string) error {
		return a.withAdmin(func(node *admin.Admin) error { return act(ctx, node, args) })
	})
}

// dirAction is for a command that needs only the path of the state directory.
func (a *app) dirAction(act func(ctx context.Context, dir string, args []string) error) runner {
	return a.action(func(ctx context.Context, args []string) error {
		dir, err := a.dir()
		if err != nil {
			return err
		}
		return act(ctx, dir, args)
	})
}

// existingNodeAction is like adminAction, but fails if the state directory holds no node, as after a mistyped --dir.
func (a *app) existingNodeAction(act adminFunc) runner {
	return a.action(func(ctx context.Context, args []string) error {
		return a.withExistingNode(func(node *admin.Admin) error { return act(ctx, node, args) })
	})
}

// isSetUp reports whether the state directory holds a node. Files that a user may have copied there do not count.
func (a *app) isSetUp() bool {
	_, hasKeys := a.localFile("keystore.json")
	_, hasStore := a.localFile("state.db")
	return hasKeys || hasStore
}

func (a *app) withExistingNode(act func(*admin.Admin) error) error {
	dir, err := a.dir()
	if err != nil {
		return err
	}
	if !a.isSetUp() {
		return fmt.Errorf(`%s has not been set up; run "serve" first, or name another directory with --dir`, dir)
	}
	return a.withAdmin(act)
}

func (a *app) options() []edgeauth.Option {
	if a.unlockOnce == nil {
		a.unlockOnce = sync.OnceValues(a.unlock)
	}
	return []edgeauth.Option{edgeauth.WithLogger(a.logger(slog.LevelInfo)), edgeauth.WithUnlock(a.unlockOnce)}
}

func (a *app) withAdmin(act func(*admin.Admin) error) error {
	dir, err := a.dir()
	if err != nil {
		return err
	}
	node, err := admin.Open(dir, a.options()...)
	if err != nil {
		return err
	}
	return errors.Join(act(node), node.Close())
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

// localFile returns the path of a file in the state directory, and whether the file exists.
func (a *app) localFile(name string) (string, bool) {
	dir, err := a.dir()
	if err != nil {
		return "", false
	}
	_, err = os.Stat(filepath.Join(dir, name))
	return filepath.Join(dir, name), !errors.Is(err, os.ErrNotExist)
}

func (a *app) logger(level slog.Level) *slog.Logger {
	return slog.New(telemetry.NewLogHandler(a.stderr, level))
}
