package main

import (
	"context"
	"time"

	"github.com/spf13/cobra"

	"github.com/edgeauth/edgeauth/admin"
	"github.com/edgeauth/edgeauth/internal/keyfile"
)

func (a *app) keyCommand() *cobra.Command {
	return group("key", "Rotate, import, export and seal the node's keys",
		a.keyListCommand(),
		a.keyRotateCommand(),
		a.keyRevokeCommand(),
		a.keyImportCommand(),
		a.keyExportCommand(),
		a.keySealCommand(),
		a.keyUnsealCommand(),
	)
}

const keysHeading = "KID\tUSE\tALGORITHM\tSTATE\tCREATED\tAT /jwks"

func describeKey(r *report, key admin.KeyInfo) {
	state := string(key.State)
	switch key.State {
	case admin.KeyPending:
		state += " until " + key.Starts.Format(time.RFC3339)
	case admin.KeyRetiring:
		state += " until " + key.Retires.Format(time.RFC3339)
	}
	created := key.Created.Format(time.RFC3339)
	r.line("%s\t%s\t%s\t%s\t%s\t%t", key.ID, key.Use, key.Algorithm, state, created, key.Published)
}

func (a *app) reportKeys(changed admin.KeyReport) error {
	return output(a, changed, func(r *report) {
		r.line(keysHeading)
		for _, key := range changed.Keys {
			describeKey(r, key)
		}
		if shared := changed.Shared; shared != nil {
			r.line("\nUnless that server fetches its keys, put these into its credentials file and reload it:")
			r.line("%s", toJSON(shared))
		}
	})
}

func (a *app) keyListCommand() *cobra.Command {
	var resource string
	list := func(node *admin.Admin, ctx context.Context) ([]admin.KeyInfo, error) {
		return node.ResourceKeys(ctx, resource)
	}
	command := listCommand(a, "key", "List the node's keys, without their secrets", list, keysHeading, describeKey)
	command.Flags().StringVar(&resource, "resource", "",
		"list the keys that are shared with the resource server of this `name` instead")
	return command
}

// afterFlag adds the flag --after. Once the flags are parsed, the returned function gives its value, or nil if it was
// not given.
func afterFlag(command *cobra.Command, defaultText string) func() *time.Duration {
	after := new(time.Duration)
	durationFlag(command, after, "after", 0, "how long the new key waits before it is used (default "+defaultText+")")
	return func() *time.Duration {
		if !command.Flags().Changed("after") {
			return nil
		}
		return after
	}
}

func (a *app) keyRotateCommand() *cobra.Command {
	var rotation admin.Rotation
	command := &cobra.Command{
		Use:   "rotate",
		Short: "Replace the keys that protect tokens, without failing a request",
		Long: `Replace the keys that protect tokens. The new keys are published before they are used, and the
old keys verify tokens until the last one has expired.
If new keys are already pending, the command only changes the time at which they become active.`,
		Example: `  edgeauth key rotate
  edgeauth key rotate --resource lamp --after 168h --json > lamp-keys.json`,
		Args: cobra.NoArgs,
	}
	command.Flags().StringVar(&rotation.Resource, "resource", "",
		"replace the keys that are shared with the resource server of this `name` instead")
	var out outDirectory
	out.register(command, "that server, with its new keys")
	after := afterFlag(command, "keys.publish_ahead, or 24h for a resource that does not fetch its keys")
	command.RunE = a.existingNodeAction(func(ctx context.Context, node *admin.Admin, _ []string) error {
		rotation.After = after()
		if out.dir != "" && rotation.Resource == "" {
			return usagef("--out needs --resource")
		}
		if err := out.checkNoFile(rotation.Resource); err != nil {
			return err
		}
		rotation.WithAccount = out.format != "json" // firmware takes one whole file
		changed, err := node.RotateKeys(ctx, rotation)
		if err != nil {
			return err
		}
		if out.dir != "" {
			// If the file cannot be written, running the command again gives the same keys.
			keys := admin.ResourceCredentials{Audience: rotation.Resource, SharedKeys: *changed.Shared}
			if changed.Account != nil {
				keys.Credentials = *changed.Account
			}
			if err := out.writeResource(ctx, node, resourceFile{ResourceCredentials: keys}); err != nil {
				return err
			}
			changed = admin.KeyReport{Keys: changed.Keys} // the secrets are in the file, and are not printed
		}
		return a.reportKeys(changed)
	})
	return command
}

func (a *app) keyRevokeCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "revoke KID",
		Short:   "Revoke a compromised key, and all tokens that it protects",
		Example: "  edgeauth key revoke uMbdZQ",
		Args:    cobra.ExactArgs(1),
		RunE: a.existingNodeAction(func(ctx context.Context, node *admin.Admin, args []string) error {
			changed, err := node.RevokeKey(ctx, args[0])
			if err != nil {
				return err
			}
			return a.reportKeys(changed)
		}),
	}
}

func (a *app) keyImportCommand() *cobra.Command {
	var rotation admin.Rotation
	command := &cobra.Command{
		Use:   "import FILE",
		Short: "Rotate to a private key of your own",
		Long: `Rotate to a private or symmetric key of your own: PEM, DER, JWK, JWK Set, COSE_Key or OpenSSH.
It replaces the key of the same algorithm, which tokens.algorithm or a resource's --algorithm selects.`,
		Example: "  edgeauth key import signing.pem --after 0s",
		Args:    cobra.ExactArgs(1),
	}
	after := afterFlag(command, "keys.publish_ahead")
	command.RunE = a.adminAction(func(ctx context.Context, node *admin.Admin, args []string) error {
		key, err := keyfile.Read(args[0])
		if err != nil {
			return err
		}
		isPrivate := key.IsSecret() || key.Signer() != nil
		if rotation.Key, err = keyfile.Marshal(key, "jwk", isPrivate); err != nil {
			return err
		}
		rotation.After = after()
		changed, err := node.RotateKeys(ctx, rotation)
		if err != nil {
			return err
		}
		return a.reportKeys(changed)
	})
	return command
}

func (a *app) keyExportCommand() *cobra.Command {
	format := "pem"
	var private bool
	command := &cobra.Command{
		Use:   "export [KID]",
		Short: "Print a public key, by default the one that verifies new tokens",
		Example: `  edgeauth key export > issuer.pem
  edgeauth key export --format cose > issuer.cbor
  (umask 077; edgeauth key export uMbdZQ --private > private.pem)`,
		Args: cobra.MaximumNArgs(1),
	}
	choiceFlag(command, &format, "format", "format of the key; --json selects jwk", keyfile.Formats...)
	command.Flags().BoolVar(&private, "private", false, "print the private or symmetric key")
	command.RunE = a.existingNodeAction(func(ctx context.Context, node *admin.Admin, args []string) error {
		if a.json && format != "jwks" {
			if command.Flags().Changed("format") && format != "jwk" {
				return usagef("--json can be used only with the formats jwk and jwks")
			}
			format = "jwk"
		}
		key, err := node.ExportKey(ctx, firstOr(args, ""), private)
		if err != nil {
			return err
		}
		data, err := keyfile.Marshal(key, format, private)
		if err != nil {
			return err
		}
		_, err = a.stdout.Write(data)
		return err
	})
	return command
}
