package main

import (
	"github.com/spf13/cobra"
)

func (a *app) tokenCommand() *cobra.Command {
	return group("token", "Mint, verify, inspect and revoke tokens",
		a.tokenMintCommand(),
		a.tokenVerifyCommand(),
		a.tokenInspectCommand(),
		a.tokenRevokeCommand(),
	)
}
