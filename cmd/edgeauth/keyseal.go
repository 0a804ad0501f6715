package main

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/edgeauth/edgeauth/admin"
	"github.com/edgeauth/edgeauth/internal/keyfile"
	"github.com/edgeauth/edgeauth/keystore"
)

// credentialName is the name of the key file among a systemd service's credentials.
const credentialName = "edgeauth-keystore"

// unlock returns the passphrase or key of a sealed keystore. It is not called if the keystore is not sealed.
func (a *app) unlock() ([]byte, error) {
	path := cmp.Or(a.unlockFile, os.Getenv("EDGEAUTH_UNLOCK_FILE"))
	passphrase := os.Getenv("EDGEAUTH_PASSPHRASE")
	credentials := os.Getenv("CREDENTIALS_DIRECTORY")
	if path == "" && passphrase == "" && credentials != "" {
		path = filepath.Join(credentials, credentialName)
	}
	switch {
	case path != "":
		return keyfile.ReadBytes(path)
	case passphrase != "":
		return []byte(passphrase), nil
	case isTerminal(a.stdin):
		return a.ask("Passphrase of the keystore: ")
	}
	return nil, errors.New("name its passphrase or key file with --unlock-file, " +
		"EDGEAUTH_UNLOCK_FILE or EDGEAUTH_PASSPHRASE")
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
	command.RunE = a.adminAction(func(ctx context.Context, node *admin.Admin, _ []string) (err error) {
		var secret []byte
		kind := keystore.KeyFile
		if keyFile != "" {
			secret, err = keyfile.ReadBytes(keyFile)
		} else {
			kind = keystore.Passphrase
			secret, err = a.readNewSecret("passphrase")
		}
		if err != nil {
			return err
		}
		a.warnOfEarlierCopies()
		if err := node.Seal(ctx, kind, secret); err != nil {
			return err
		}
		return outputBool(a, "sealed", true,
			"Sealed. Without that secret, neither this directory nor its later backups can be opened.")
	})
	return command
}

// warnOfEarlierCopies names the automatic backups in the state directory, which sealing does not encrypt.
func (a *app) warnOfEarlierCopies() {
	const warning = "the seal does not cover this copy of earlier keys; delete it when you no longer need it"
	for _, name := range []string{"before-restore.zip", "before-move.zip"} {
		if path, found := a.localFile(name); found {
			a.logger(slog.LevelWarn).Warn(warning, "file", path)
		}
	}
}

func (a *app) keyUnsealCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "unseal",
		Short:   "Store the keystore unencrypted again",
		Example: "  edgeauth key unseal --unlock-file keystore.key",
		Args:    cobra.NoArgs,
		RunE: a.existingNodeAction(func(ctx context.Context, node *admin.Admin, _ []string) error {
			if err := node.Seal(ctx, "", nil); err != nil {
				return err
			}
			return outputBool(a, "sealed", false, "The keystore is now protected only by its file permissions.")
		}),
	}
}
