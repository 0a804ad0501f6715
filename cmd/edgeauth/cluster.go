package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/edgeauth/edgeauth"
)

func (a *app) clusterMoveCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "move",
		Short: "Move this node's state into the cluster that its configuration names",
		Long: `Move this node's state into the empty cluster that [cluster] in its configuration names. Stop the node first.
If the move is cut short, run it again. The directory as it was is kept in before-move.zip.`,
		Example: "  edgeauth cluster move",
		Args:    cobra.NoArgs,
		RunE: a.dirAction(func(_ context.Context, dir string, _ []string) error {
			if err := edgeauth.MoveToCluster(dir, a.options()...); err != nil {
				return err
			}
			return output(a, struct {
				Moved bool `json:"moved"`
			}{true}, func(r *report) {
				r.line("The state is in the cluster. A further node joins with a copy of keystore.json, ca.pem, edgeauth.toml and the files that it names.")
			})
		}),
	}
}
