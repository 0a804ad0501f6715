package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/edgeauth/edgeauth/admin"
)

func (a *app) clusterCommand() *cobra.Command {
	return group("cluster", "Share the state among several nodes",
		a.clusterMoveCommand(),
	)
}

func (a *app) clusterMoveCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "move",
		Short: "Move this node's state into the cluster that its configuration names",
		Long: `Move this node's state into the empty cluster that [cluster] in its configuration names.
Stop the node first. If the move is interrupted, run it again.
A backup of the state directory is kept in before-move.zip.`,
		Example: "  edgeauth cluster move",
		Args:    cobra.NoArgs,
		RunE: a.dirAction(func(_ context.Context, dir string, _ []string) error {
			if err := admin.MoveToCluster(dir, a.options()...); err != nil {
				return err
			}
			return outputBool(a, "moved", true, "The state is in the cluster. To add a node, give it a copy of "+
				"keystore.json, ca.pem, edgeauth.toml and the files that edgeauth.toml names.")
		}),
	}
}
