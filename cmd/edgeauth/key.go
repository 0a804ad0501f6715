package main

import (
	"time"

	"github.com/spf13/cobra"

	"github.com/edgeauth/edgeauth"
)

func (a *app) keyListCommand() *cobra.Command {
	return listCommand(a, "key", "List the node's keys, without their material", (*edgeauth.Admin).Keys, "KID\tUSE\tALGORITHM\tCREATED\tAT /jwks",
		func(r *report, key edgeauth.KeyInfo) {
			r.line("%s\t%s\t%s\t%s\t%t", key.ID, key.Use, key.Algorithm, key.Created.Format(time.RFC3339), key.Published)
		})
}
