package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/edgeauth/edgeauth/admin"
)

func (a *app) tokenRevokeCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "revoke TOKEN | FILE | -",
		Short: "Revoke a token that this node has issued",
		Long: `Revoke a token that this node has issued. The node refuses it from the next request on.
Another resource server learns of it only if it introspects.`,
		Example: "  edgeauth token revoke eyJhbGciOiJFUzI1NiIs...",
		Args:    cobra.ExactArgs(1),
		RunE: a.existingNodeAction(func(ctx context.Context, node *admin.Admin, args []string) error {
			token, err := a.readToken(args[0])
			if err != nil {
				return err
			}
			revoked, err := node.RevokeToken(ctx, token)
			if err != nil {
				return err
			}
			return output(a, revoked, func(r *report) {
				if revoked.ID == "" {
					r.line("Revoked the initial access token.")
					return
				}
				r.line("Revoked token %s of %s.", revoked.ID, revoked.ClientID)
			})
		}),
	}
}
