package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/edgeauth/edgeauth/admin"
)

func (a *app) backupCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "backup FILE | -",
		Short: "Write the keys, the store and the configuration to a new zip file, or to standard output",
		Example: `  edgeauth backup gateway-$(date +%F).zip
  edgeauth backup - | gpg --encrypt --recipient ops > gateway.zip.gpg`,
		Args: cobra.ExactArgs(1),
		RunE: a.action(func(ctx context.Context, args []string) error {
			if args[0] == "-" {
				return a.backUpToStdout(ctx)
			}
			return a.backUpToFile(ctx, args[0])
		}),
	}
}

func (a *app) backUpToStdout(ctx context.Context) error {
	if a.json {
		return usagef(`--json cannot be used with "-", since the backup itself goes to standard output`)
	}
	if isTerminal(a.stdout) {
		return usagef("standard output is a terminal, and a backup holds the node's keys; redirect it, or name a file")
	}
	return a.withExistingNode(func(node *admin.Admin) error { return node.WriteBackup(ctx, a.stdout) })
}

func (a *app) backUpToFile(ctx context.Context, path string) error {
	err := a.withExistingNode(func(node *admin.Admin) error { return node.Backup(ctx, path) })
	if err != nil {
		return err
	}
	written := struct {
		File string `json:"backup"`
	}{path}
	return output(a, written, func(r *report) {
		r.line("Wrote %s. It holds the node's keys, so keep it secret.", path)
	})
}

func (a *app) restoreCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "restore FILE | -",
		Short: "Replace the node's state from a backup",
		Long: `Replace the node's state from a backup. The state directory may be new or corrupt. A running node
restarts. Removed clients and users come back, but revoked tokens and keys stay revoked.
The replaced files are kept in before-restore.zip. A backup may have up to 4 GiB; "-" is standard input.`,
		Example: `  edgeauth restore gateway-2026-12-01.zip
  gpg --decrypt gateway.zip.gpg | edgeauth restore -`,
		Args: cobra.ExactArgs(1),
		RunE: a.dirAction(func(ctx context.Context, dir string, args []string) error {
			if err := a.restore(ctx, dir, args[0]); err != nil {
				return err
			}
			restored := struct {
				File string `json:"restored"`
			}{args[0]}
			return output(a, restored, func(r *report) {
				if restored.File == "-" {
					r.line("Restored the backup from standard input.")
					return
				}
				r.line("Restored %s.", restored.File)
			})
		}),
	}
}

func (a *app) restore(ctx context.Context, dir, path string) error {
	if path != "-" {
		return admin.Restore(ctx, dir, path, a.options()...)
	}
	if isTerminal(a.stdin) {
		return usagef("standard input is a terminal; redirect it, or name a file")
	}
	return admin.RestoreFrom(ctx, dir, a.stdin, a.options()...)
}
