package main

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/edgeauth/edgeauth"
)

func (a *app) statusCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "status",
		Short:   "Say whether the node runs, where, and what it holds",
		Example: "  edgeauth status",
		Args:    cobra.NoArgs,
		RunE: a.directoryAction(func(ctx context.Context, admin *edgeauth.Admin, _ []string) error {
			status, err := admin.Status(ctx)
			if err != nil {
				return err
			}
			return output(a, status, func(r *report) {
				if status.Running {
					r.line("Running since %s.", status.Started.Format(time.RFC3339))
				} else {
					r.line("Not running.")
				}
				describeAddresses(r, status.Addresses)
				r.line("  routes\t%d\n  clients\t%d\n  resources\t%d\n  users\t%d\n  trusted issuers\t%d", status.Routes, status.Clients, status.Resources, status.Users, status.TrustedIssuers)
				r.line("  grants\t%d\n  revoked tokens\t%d\n  store\t%d KiB", status.Grants, status.RevokedTokens, status.StoreBytes>>10)
				r.line("  signing key\t%s\n  sealed\t%t", status.SigningKey, status.Sealed)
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
			})
		}),
	}
}

func describeAddresses(r *report, at edgeauth.Addresses) {
	for _, row := range [][2]string{{"issuer", at.Issuer}, {"https", at.HTTPS}, {"http", at.HTTP}, {"coap", at.CoAP}, {"coaps", at.CoAPS}, {"metrics", at.Metrics}} {
		if row[1] != "" {
			r.line("  %s\t%s", row[0], row[1])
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
			findings := edgeauth.Diagnose(ctx, dir, a.options()...)
			err := output(a, findings, func(r *report) {
				for _, finding := range findings {
					r.line("%s\t%s\t%s", finding.Result, finding.Check, strings.ReplaceAll(finding.Detail, "\n", "; "))
				}
			})
			if err == nil && slices.ContainsFunc(findings, func(finding edgeauth.Finding) bool { return finding.Result == edgeauth.Failing }) {
				err = errors.New("a check has failed")
			}
			return err
		}),
	}
}

func (a *app) clockTrustCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "trust",
		Short:   "Say that the clock is right, after it has jumped or gone back",
		Example: "  edgeauth clock trust",
		Args:    cobra.NoArgs,
		RunE: a.directoryAction(func(ctx context.Context, admin *edgeauth.Admin, _ []string) error {
			if err := admin.TrustClock(ctx); err != nil {
				return err
			}
			return output(a, struct {
				Trusted bool `json:"trusted"`
			}{true}, func(r *report) { r.line("Time is trusted.") })
		}),
	}
}

func (a *app) reloadCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "reload",
		Short:   "Have the running node read its configuration again, as on SIGHUP",
		Example: "  edgeauth reload",
		Args:    cobra.NoArgs,
		RunE: a.directoryAction(func(ctx context.Context, admin *edgeauth.Admin, _ []string) error {
			reloaded, err := admin.Reload(ctx)
			if err != nil {
				return err
			}
			return output(a, reloaded, func(r *report) {
				if r.line("Reloaded."); len(reloaded.NeedRestart) > 0 {
					r.line("These take effect at the next start: %s", strings.Join(reloaded.NeedRestart, ", "))
				}
			})
		}),
	}
}
