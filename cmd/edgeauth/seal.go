package main

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"io"
	"log/slog"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/internal/fileio"
	"github.com/edgeauth/edgeauth/internal/keyfile"
	"github.com/edgeauth/edgeauth/keystore"
)

// credentialName is that of the key file among a systemd service's credentials.
const credentialName = "edgeauth-keystore"

// unlock is asked only for a sealed keystore.
func (a *app) unlock() ([]byte, error) {
	path, passphrase := cmp.Or(a.unlockFile, os.Getenv("EDGEAUTH_UNLOCK_FILE")), os.Getenv("EDGEAUTH_PASSPHRASE")
	if credentials := os.Getenv("CREDENTIALS_DIRECTORY"); path == "" && passphrase == "" && credentials != "" {
		path = filepath.Join(credentials, credentialName)
	}
	switch {
	case path != "":
		return keyfile.ReadBytes(path)
	case passphrase != "":
		return []byte(passphrase), nil
	case a.terminal() >= 0:
		return a.ask("Passphrase of the keystore: ")
	}
	return nil, errors.New("name its passphrase or key file with --unlock-file, EDGEAUTH_UNLOCK_FILE or EDGEAUTH_PASSPHRASE")
}

// terminal returns -1 unless standard input is one.
func (a *app) terminal() int {
	if file, ok := a.stdin.(*os.File); ok && term.IsTerminal(int(file.Fd())) {
		return int(file.Fd())
	}
	return -1
}

func (a *app) ask(prompt string) ([]byte, error) {
	_, _ = io.WriteString(a.stderr, prompt)
	defer func() { _, _ = io.WriteString(a.stderr, "\n") }()
	return term.ReadPassword(a.terminal())
}

// readNewSecret asks twice at a terminal, and else reads all of standard input.
func (a *app) readNewSecret(name string) ([]byte, error) {
	if a.terminal() < 0 {
		return fileio.ReadAll(standardInput, a.stdin, keyfile.MaxBytes)
	}
	first, err := a.ask("New " + name + ": ")
	if err != nil {
		return nil, err
	}
	second, err := a.ask("Again: ")
	if err == nil && !bytes.Equal(first, second) {
		err = errors.New("the two differ")
	}
	return first, err
}

func (a *app) keySealCommand() *cobra.Command {
	var keyFile string
	command := &cobra.Command{
		Use:   "seal",
		Short: "Encrypt the keystore under a passphrase from standard input, or a key file",
		Example: `  edgeauth key seal
  head -c 32 /dev/urandom > keystore.key; edgeauth key seal --key-file keystore.key`,
		Args: cobra.NoArgs,
	}
	command.Flags().StringVar(&keyFile, "key-file", "", "`file` of 32 random bytes or more")
	command.RunE = a.adminAction(func(ctx context.Context, admin *edgeauth.Admin, _ []string) (err error) {
		kind, secret := keystore.KeyFile, []byte(nil)
		if keyFile != "" {
			secret, err = keyfile.ReadBytes(keyFile)
		} else {
			kind = keystore.Passphrase
			secret, err = a.readNewSecret("passphrase")
		}
		if err != nil {
			return err
		}
		for _, name := range []string{"before-restore.zip", "before-move.zip"} {
			if path, found := a.localFile(name); found {
				a.logger(slog.LevelWarn).Warn("the seal does not cover this copy of earlier keys; delete it when you no longer need it", "file", path)
			}
		}
		return a.reportSeal(admin.Seal(ctx, kind, secret), true, "Sealed. Without that secret, neither this directory nor its later backups can be opened.")
	})
	return command
}

func (a *app) keyUnsealCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "unseal",
		Short:   "Store the keystore in clear again",
		Example: "  edgeauth key unseal --unlock-file keystore.key",
		Args:    cobra.NoArgs,
		RunE: a.directoryAction(func(ctx context.Context, admin *edgeauth.Admin, _ []string) error {
			return a.reportSeal(admin.Seal(ctx, "", nil), false, "The keystore is protected by its file mode alone.")
		}),
	}
}

func (a *app) reportSeal(err error, sealed bool, text string) error {
	if err != nil {
		return err
	}
	return output(a, struct {
		Sealed bool `json:"sealed"`
	}{sealed}, func(r *report) { r.line("%s", text) })
}
