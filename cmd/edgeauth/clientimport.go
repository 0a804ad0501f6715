package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"

	"github.com/spf13/cobra"

	"github.com/edgeauth/edgeauth/admin"
	"github.com/edgeauth/edgeauth/internal/fileio"
)

func (a *app) clientImportCommand() *cobra.Command {
	var out outDirectory
	var dryRun bool
	command := &cobra.Command{
		Use:   "import FILE --out DIR",
		Short: "Register the clients in a CSV file",
		Long: `Register the clients in a CSV file. If any row is invalid, none is registered.
The columns are client_id and allow, and optionally format, profile and public_key.
Without --out, the credentials are printed.
The file may have up to 64 MiB and 100,000 rows. Lines that start with # are comments.`,
		Example: `  edgeauth client import devices.csv --dry-run
  edgeauth client import devices.csv --out credentials --out-format c`,
		Args: cobra.ExactArgs(1),
	}
	out.register(command, "each device")
	command.Flags().BoolVar(&dryRun, "dry-run", false, "check the file, and change nothing")
	command.RunE = a.action(func(ctx context.Context, args []string) error {
		if _, hasStore := a.localFile("state.db"); dryRun && !hasStore {
			// A dry run must not set up the state directory, so it checks the file against a temporary node.
			temporary, err := os.MkdirTemp("", "edgeauth-dry-run")
			if err != nil {
				return err
			}
			defer func() { _ = os.RemoveAll(temporary) }()
			a.dirFlag = temporary
		}
		return a.withAdmin(func(node *admin.Admin) error {
			return a.importFleet(ctx, node, args[0], &out, dryRun)
		})
	})
	return command
}

func (a *app) importFleet(
	ctx context.Context, node *admin.Admin, path string, out *outDirectory, dryRun bool,
) error {
	f, err := a.loadFleet(path)
	if err != nil {
		return err
	}
	f.warn(a.logger(slog.LevelWarn))
	bar := a.newProgress("client")
	bar.show("Checking", 0, len(f.clients))
	var printed []admin.Credentials
	if dryRun || len(f.faults) > 0 {
		// The node checks the other rows even if some are invalid, so that one run lists all problems.
		err = f.check(ctx, node, out)
	} else {
		printed, err = f.register(ctx, node, out, bar)
	}
	bar.clear()
	if err != nil || len(f.faults) > 0 {
		return f.explain(path, err)
	}
	return a.reportImport(len(f.clients), dryRun, out.dir, printed)
}

// check finds what would stop the import, and changes nothing.
func (f *fleet) check(ctx context.Context, node *admin.Admin, out *outDirectory) error {
	if err := node.CheckClients(ctx, f.clients); err != nil {
		return err
	}
	for _, client := range f.clients {
		if err := out.checkNoFile(client.ID); err != nil {
			return err
		}
	}
	return nil
}

// register imports the clients. It writes their credentials to out, or returns them if out names no directory.
func (f *fleet) register(
	ctx context.Context, node *admin.Admin, out *outDirectory, bar progress,
) ([]admin.Credentials, error) {
	var printed []admin.Credentials
	err := node.ImportClients(ctx, f.clients, func(all []admin.Credentials) error {
		if out.dir == "" {
			printed = all
			return nil
		}
		defer bar.show("Registering", len(all), len(all))
		return out.writeClients(ctx, node, f.clients, all, func(done int) { bar.show("Writing", done, len(all)) })
	})
	if err == nil || len(out.written) == 0 {
		return printed, err
	}
	// The import may have succeeded although its answer was lost. The files are then the only copy of the secrets.
	// It is all or nothing, so if the first client can still be added, none was registered.
	if node.CheckClients(context.WithoutCancel(ctx), f.clients[:1]) != nil {
		return nil, fmt.Errorf("%w; the files in %s are kept, since their clients may be registered", err, out.dir)
	}
	out.removeWritten()
	return nil, err
}

func (a *app) loadFleet(path string) (*fleet, error) {
	data, err := a.readInput(path, maxSheetBytes)
	if errors.Is(err, fileio.ErrTooLarge) {
		return nil, fmt.Errorf("%w; split it", err)
	}
	if err != nil {
		return nil, err
	}
	return readFleet(path, data)
}

func (a *app) reportImport(count int, dryRun bool, dir string, printed []admin.Credentials) error {
	summary := struct {
		Clients     int                 `json:"clients"`
		DryRun      bool                `json:"dry_run"`
		Out         string              `json:"out,omitempty"`
		Credentials []admin.Credentials `json:"credentials,omitempty"`
	}{count, dryRun, dir, printed}
	return output(a, summary, func(r *report) {
		switch {
		case dryRun:
			r.line("%s can be imported. Nothing has changed.", plural(count, "client"))
		case dir != "":
			r.line("Imported %s. The only copy of the credentials is in %s.", plural(count, "client"), dir)
		default:
			r.line("CLIENT\tSECRET\tPSK\tHANDLE")
			for _, credentials := range printed {
				r.line("%s\t%s\t%s\t%s",
					credentials.ClientID, credentials.ClientSecret, credentials.PSKHex, credentials.Handle)
			}
			r.line("\nKeep these now: they are not shown again.")
		}
	})
}
