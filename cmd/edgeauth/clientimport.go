package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"

	"github.com/spf13/cobra"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/internal/fileio"
	"github.com/edgeauth/edgeauth/internal/sheet"
)

func (a *app) clientImportCommand() *cobra.Command {
	var out outDirectory
	var dryRun bool
	command := &cobra.Command{
		Use:   "import FILE --out DIR",
		Short: "Register all clients of a CSV file, or none",
		Long: `Register all clients of a CSV file, or none. Its columns are client_id and allow, and optionally
format, profile and public_key. Without --out, the credentials are printed.
The file may have up to 64 MiB and 100,000 rows. Lines that start with # are comments.`,
		Example: `  edgeauth client import devices.csv --dry-run
  edgeauth client import devices.csv --out credentials --out-format c`,
		Args: cobra.ExactArgs(1),
	}
	out.register(command, "each device")
	command.Flags().BoolVar(&dryRun, "dry-run", false, "check the file, and change nothing")
	act := a.adminAction(func(ctx context.Context, admin *edgeauth.Admin, args []string) error {
		path := args[0]
		f, err := a.loadFleet(path)
		if err != nil {
			return err
		}
		f.warn(a.logger(slog.LevelWarn))
		bar := a.newProgress("clients")
		bar.show("Checking", 0, len(f.clients))
		var printed []edgeauth.Credentials
		if dryRun || len(f.faults) > 0 {
			err = admin.CheckClients(ctx, f.clients)
			for i := 0; i < len(f.clients) && err == nil; i++ {
				err = out.checkFree(f.clients[i].ID)
			}
		} else {
			err = admin.ImportClients(ctx, f.clients, func(all []edgeauth.Credentials) error {
				if out.dir == "" {
					printed = all
					return nil
				}
				defer bar.show("Registering", len(all), len(all))
				return out.writeClients(ctx, all, func(done int) { bar.show("Writing", done, len(all)) })
			})
			err = out.settle(err, func() bool {
				return admin.CheckClients(context.WithoutCancel(ctx), f.clients[:1]) == nil
			})
		}
		if bar.clear(); err != nil || len(f.faults) > 0 {
			return f.explain(path, err)
		}
		return a.reportImport(len(f.clients), dryRun, out.dir, printed)
	})
	command.RunE = func(command *cobra.Command, args []string) (err error) {
		if _, isSetUp := a.localFile("state.db"); dryRun && !isSetUp { // it would set the directory up
			if a.dirFlag, err = os.MkdirTemp("", "edgeauth-dry-run"); err != nil {
				return err
			}
			defer func() { _ = os.RemoveAll(a.dirFlag) }()
		}
		return act(command, args)
	}
	return command
}

func (a *app) loadFleet(path string) (*fleet, error) {
	data, err := a.readInput(path, sheet.MaxBytes)
	if errors.Is(err, fileio.ErrTooLarge) {
		return nil, fmt.Errorf("%w; split it", err)
	}
	if err != nil {
		return nil, err
	}
	return readFleet(path, data)
}

func (a *app) reportImport(count int, dryRun bool, dir string, printed []edgeauth.Credentials) error {
	summary := struct {
		Clients     int                    `json:"clients"`
		DryRun      bool                   `json:"dry_run"`
		Out         string                 `json:"out,omitempty"`
		Credentials []edgeauth.Credentials `json:"credentials,omitempty"`
	}{count, dryRun, dir, printed}
	return output(a, summary, func(r *report) {
		switch {
		case dryRun:
			r.line("All %d clients can be imported. Nothing has changed.", count)
		case dir != "":
			r.line("Imported %d clients. Their credentials are in %s, and nowhere else.", count, dir)
		default:
			r.line("CLIENT\tSECRET\tPSK")
			for _, credentials := range printed {
				r.line("%s\t%s\t%s", credentials.ClientID, credentials.ClientSecret, credentials.PSKHex)
			}
			r.line("\nKeep these now: they are not shown again.")
		}
	})
}
