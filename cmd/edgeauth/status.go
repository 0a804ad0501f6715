package main

import (
	"context"
	"errors"
	"os"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/admin"
	"github.com/edgeauth/edgeauth/internal/config"
)

func (a *app) statusCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "status",
		Short:   "Show whether the node is running, its addresses, and what it holds",
		Example: "  edgeauth status",
		Args:    cobra.NoArgs,
		RunE: a.existingNodeAction(func(ctx context.Context, node *admin.Admin, _ []string) error {
			status, err := node.Status(ctx)
			if err != nil {
				return err
			}
			return output(a, status, func(r *report) { a.describeStatus(r, status) })
		}),
	}
}

func (a *app) describeStatus(r *report, status admin.Status) {
	switch {
	case status.Running:
		r.line("Running since %s.", status.Started.Format(time.RFC3339))
	case a.isOnReadOnlyDisk():
		r.line("A node may be running, but commands cannot reach it: the state directory is on a read-only disk.")
	default:
		r.line("Not running.")
	}
	describeAddresses(r, status.Addresses)
	r.line("  routes\t%d", status.Routes)
	r.line("  clients\t%d", status.Clients)
	r.line("  resources\t%d", status.Resources)
	r.line("  users\t%d", status.Users)
	r.line("  trusted issuers\t%d", status.TrustedIssuers)
	r.line("  grants\t%d", status.Grants)
	r.line("  revoked tokens\t%d", status.RevokedTokens)
	r.line("  store\t%d KiB", status.StoreBytes>>10)
	r.line("  signing key\t%s", status.SigningKey)
	r.line("  sealed\t%t", status.Sealed)
	if status.Cluster != "" {
		r.line("  cluster\t%s", status.Cluster)
	}
	if status.ClusterProblem != "" {
		r.line("The cluster's shared state cannot be reached, so nothing is counted: %s.", status.ClusterProblem)
	}
	if status.ClusterWriteProblem != "" {
		r.line("Requests that need a write are refused: %s.", status.ClusterWriteProblem)
	}
	if status.ClockProblem != "" {
		r.line("Time is not trusted: %s.", status.ClockProblem)
	}
}

// isOnReadOnlyDisk reports whether the state directory is on a read-only file system. A node can serve from there, but
// it cannot create the socket through which commands reach it. The check opens a file for writing, and writes nothing.
func (a *app) isOnReadOnlyDisk() bool {
	path, _ := a.localFile("keystore.json")
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	if err != nil {
		return errors.Is(err, syscall.EROFS)
	}
	_ = file.Close()
	return false
}

func describeAddresses(r *report, at edgeauth.Addresses) {
	if at.Issuer != "" {
		r.line("  issuer\t%s", at.Issuer)
	}
	for _, listener := range config.ListenersOf(&at.Listeners) {
		if *listener.Address != "" {
			r.line("  %s\t%s", listener.Name, *listener.Address)
		}
	}
}

func (a *app) doctorCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "doctor",
		Short:   "Check the configuration, permissions, store, clock, ports and certificate",
		Example: "  edgeauth doctor",
		Args:    cobra.NoArgs,
		RunE: a.dirAction(func(ctx context.Context, dir string, _ []string) error {
			findings := admin.Diagnose(ctx, dir, a.options()...)
			err := output(a, findings, func(r *report) {
				for _, finding := range findings {
					r.line("%s\t%s\t%s", finding.Result, finding.Check, strings.ReplaceAll(finding.Detail, "\n", "; "))
				}
			})
			if err != nil {
				return err
			}
			for _, finding := range findings {
				if finding.Result == admin.Failing {
					return errors.New("a check has failed")
				}
			}
			return nil
		}),
	}
}

func (a *app) reloadCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "reload",
		Short:   "Make the running node read its configuration again, as on SIGHUP",
		Example: "  edgeauth reload",
		Args:    cobra.NoArgs,
		RunE: a.existingNodeAction(func(ctx context.Context, node *admin.Admin, _ []string) error {
			reloaded, err := node.Reload(ctx)
			if err != nil {
				return err
			}
			return output(a, reloaded, func(r *report) {
				r.line("Reloaded.")
				if len(reloaded.NeedRestart) > 0 {
					r.line("These take effect at the next start: %s", strings.Join(reloaded.NeedRestart, ", "))
				}
			})
		}),
	}
}
