package main

import (
	"context"
	"time"

	"github.com/spf13/cobra"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/internal/keyfile"
)

const keysHeading = "KID\tUSE\tALGORITHM\tSTATE\tCREATED\tAT /jwks"

func describeKey(r *report, key edgeauth.KeyInfo) {
	state := string(key.State)
	switch key.State {
	case edgeauth.KeyPending:
		state += " until " + key.Starts.Format(time.RFC3339)
	case edgeauth.KeyRetiring:
		state += " until " + key.Retires.Format(time.RFC3339)
	}
	r.line("%s\t%s\t%s\t%s\t%s\t%t", key.ID, key.Use, key.Algorithm, state, key.Created.Format(time.RFC3339), key.Published)
}

func (a *app) reportKeys(changed edgeauth.KeyReport, err error) error {
	if err != nil {
		return err
	}
	return output(a, changed, func(r *report) {
		r.line(keysHeading)
		for _, key := range changed.Keys {
			describeKey(r, key)
		}
		if shared := changed.Shared; shared != nil {
			r.line("\nUnless that server fetches its keys, put these into its credentials file and reload it:\n%s", toJSON(shared))
		}
	})
}

func (a *app) keyListCommand() *cobra.Command {
	var resource string
	command := listCommand(a, "key", "List the node's keys, without their material", func(admin *edgeauth.Admin, ctx context.Context) ([]edgeauth.KeyInfo, error) {
		return admin.ResourceKeys(ctx, resource)
	}, keysHeading, describeKey)
	command.Flags().StringVar(&resource, "resource", "", "list those that are shared with the resource server of this `name` instead")
	return command
}

// afterFlag returns what sets rotation's After, if the flag was given.
func afterFlag(command *cobra.Command, rotation *edgeauth.Rotation, usual string) func() {
	after := new(time.Duration)
	durationFlag(command, after, "after", 0, "how long the new key waits before it is used (default "+usual+")")
	return func() {
		if command.Flags().Changed("after") {
			rotation.After = after
		}
	}
}

func (a *app) keyRotateCommand() *cobra.Command {
	var rotation edgeauth.Rotation
	command := &cobra.Command{
		Use:   "rotate",
		Short: "Replace the keys that protect tokens, without failing a request",
		Long: `Replace the keys that protect tokens. The new ones are published first, and the old ones
open tokens until the last has expired. Run again, it moves the date of the keys that are waiting.`,
		Example: `  edgeauth key rotate
  edgeauth key rotate --resource lamp --after 168h --json > lamp-keys.json`,
		Args: cobra.NoArgs,
	}
	command.Flags().StringVar(&rotation.Resource, "resource", "", "replace those that are shared with the resource server of this `name` instead")
	var out outDirectory
	out.register(command, "that server, with its new keys and no account")
	readAfter := afterFlag(command, &rotation, "keys.publish_ahead, or 24h for a resource that does not fetch its keys")
	command.RunE = a.directoryAction(func(ctx context.Context, admin *edgeauth.Admin, _ []string) error {
		if readAfter(); out.dir != "" && rotation.Resource == "" {
			return usagef("--out goes with --resource")
		}
		if err := out.checkFree(rotation.Resource); err != nil {
			return err
		}
		changed, err := admin.RotateKeys(ctx, rotation)
		if err == nil && out.dir != "" { // if this fails, running it again gives the same keys
			file := resourceFile{ResourceCredentials: edgeauth.ResourceCredentials{Audience: rotation.Resource, SharedKeys: *changed.Shared}}
			changed.Shared, err = nil, out.writeResource(ctx, admin, file)
		}
		return a.reportKeys(changed, err)
	})
	return command
}

func (a *app) keyRevokeCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "revoke KID",
		Short:   "Withdraw a key that others have got hold of, with all its tokens",
		Example: "  edgeauth key revoke uMbdZQ",
		Args:    cobra.ExactArgs(1),
		RunE: a.directoryAction(func(ctx context.Context, admin *edgeauth.Admin, args []string) error {
			return a.reportKeys(admin.RevokeKey(ctx, args[0]))
		}),
	}
}

func (a *app) keyImportCommand() *cobra.Command {
	var rotation edgeauth.Rotation
	command := &cobra.Command{
		Use:   "import FILE",
		Short: "Rotate to a private key of your own",
		Long: `Rotate to a private or symmetric key of your own: PEM, DER, JWK, JWK Set, COSE_Key or OpenSSH.
It succeeds the key of its algorithm, which tokens.algorithm or a resource's --algorithm selects.`,
		Example: "  edgeauth key import signing.pem --after 0s",
		Args:    cobra.ExactArgs(1),
	}
	readAfter := afterFlag(command, &rotation, "keys.publish_ahead")
	command.RunE = a.adminAction(func(ctx context.Context, admin *edgeauth.Admin, args []string) error {
		key, err := keyfile.Read(args[0])
		if err != nil {
			return err
		}
		if rotation.Key, err = keyfile.Marshal(key, "jwk", key.IsSecret() || key.Signer() != nil); err != nil {
			return err
		}
		readAfter()
		return a.reportKeys(admin.RotateKeys(ctx, rotation))
	})
	return command
}

func (a *app) keyExportCommand() *cobra.Command {
	format, private := "pem", false
	command := &cobra.Command{
		Use:   "export [KID]",
		Short: "Print the public half of a token key, by default of the one that signs",
		Example: `  edgeauth key export > issuer.pem
  edgeauth key export --format cose > issuer.cbor
  (umask 077; edgeauth key export uMbdZQ --private > private.pem)`,
		Args: cobra.MaximumNArgs(1),
	}
	choiceFlag(command, &format, "format", "form of the key; --json selects jwk", keyfile.Formats...)
	command.Flags().BoolVar(&private, "private", false, "print the private or symmetric key")
	command.RunE = a.directoryAction(func(ctx context.Context, admin *edgeauth.Admin, args []string) error {
		if a.json && format != "jwks" {
			if command.Flags().Changed("format") && format != "jwk" {
				return usagef("--json goes only with the formats jwk and jwks")
			}
			format = "jwk"
		}
		key, err := admin.ExportKey(ctx, append(args, "")[0], private)
		if err != nil {
			return err
		}
		data, err := keyfile.Marshal(key, format, private)
		if err == nil {
			_, err = a.stdout.Write(data)
		}
		return err
	})
	return command
}
