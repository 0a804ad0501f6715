package main

import (
	"context"
	"time"

	"github.com/spf13/cobra"

	"github.com/edgeauth/edgeauth"
)

func (a *app) keyListCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "list",
		Short:   "List the node's keys, without their material",
		Example: "  edgeauth key list",
		Args:    cobra.NoArgs,
		RunE: a.adminAction(func(ctx context.Context, admin *edgeauth.Admin, _ []string) error {
			keys, err := admin.Keys(ctx)
			if err != nil {
				return err
			}
			return output(a, keys, func(r *report) {
				r.line("KID\tUSE\tALGORITHM\tCREATED\tAT /jwks")
				for _, key := range keys {
					r.line("%s\t%s\t%s\t%s\t%t", key.ID, key.Use, key.Algorithm, key.Created.Format(time.RFC3339), key.Published)
				}
			})
		}),
	}
}
