package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/edgeauth/edgeauth"
)

func (a *app) backupCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "backup FILE",
		Short:   "Write the keys, the store and the configuration to a new zip file",
		Example: "  edgeauth backup gateway-$(date +%F).zip",
		Args:    cobra.ExactArgs(1),
		RunE: a.folderAction(func(ctx context.Context, admin *edgeauth.Admin, args []string) error {
			if err := admin.Backup(ctx, args[0]); err != nil {
				return err
			}
			return output(a, struct {
				File string `json:"backup"`
			}{args[0]}, func(r *report) { r.line("Wrote %s. It holds the node's keys, so keep it as safe as those.", args[0]) })
		}),
	}
}

func (a *app) restoreCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "restore FILE",
		Short: "Replace the node's state with a backup's",
		Long: `Replace the node's state with a backup's, in a folder that may be new or damaged. A running node starts
again. Removed clients and users come back, but revoked tokens and keys do not.
The replaced files are kept in before-restore.zip.`,
		Example: "  edgeauth restore gateway-2026-12-01.zip",
		Args:    cobra.ExactArgs(1),
		RunE: a.dirAction(func(ctx context.Context, dir string, args []string) error {
			if err := edgeauth.Restore(ctx, dir, args[0], a.options()...); err != nil {
				return err
			}
			return output(a, struct {
				File string `json:"restored"`
			}{args[0]}, func(r *report) { r.line("Restored %s.", args[0]) })
		}),
	}
}
