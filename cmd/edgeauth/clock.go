package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/edgeauth/edgeauth/admin"
)

func (a *app) clockCommand() *cobra.Command {
	return group("clock", "Confirm that the system clock is correct",
		a.clockTrustCommand(),
	)
}

func (a *app) clockTrustCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "trust",
		Short:   "Confirm that the clock is correct, after it has jumped forward or back",
		Example: "  edgeauth clock trust",
		Args:    cobra.NoArgs,
		RunE: a.existingNodeAction(func(ctx context.Context, node *admin.Admin, _ []string) error {
			if err := node.TrustClock(ctx); err != nil {
				return err
			}
			return outputBool(a, "trusted", true, "Time is trusted.")
		}),
	}
}
