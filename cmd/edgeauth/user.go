package main

import (
	"cmp"
	"context"
	"log/slog"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/edgeauth/edgeauth/admin"
	"github.com/edgeauth/edgeauth/internal/fileio"
)

func (a *app) userCommand() *cobra.Command {
	return group("user", "Register the users who may sign in",
		a.userAddCommand(),
		a.userListCommand(),
		a.userSignOutCommand(),
		a.removeCommand("user", "user", "NAME", "ada", (*admin.Admin).RemoveUser),
	)
}

func (a *app) userAddCommand() *cobra.Command {
	var user admin.User
	command := &cobra.Command{
		Use:   "add NAME --password-stdin",
		Short: "Add a user who can sign in",
		Example: `  edgeauth user add ada --password-stdin    # asks, at a terminal
  edgeauth user add ada --password-stdin --allow edge=read < password.txt`,
		Args: cobra.ExactArgs(1),
	}
	command.Flags().Bool("password-stdin", false, "read the password from standard input")
	command.Flags().Var(allowFlag{&user.Allow}, "allow",
		"the scopes that the user can grant a client (repeatable; default: what the client may have)")
	_ = command.MarkFlagRequired("password-stdin")
	command.RunE = a.action(func(ctx context.Context, args []string) error {
		user.Name = args[0]
		input, err := a.readNewSecret("password")
		if err != nil {
			return err
		}
		password := strings.TrimRight(string(fileio.DecodeText(input)), "\r\n")
		return a.withAdmin(func(node *admin.Admin) error {
			if err := node.AddUser(ctx, user, password); err != nil {
				return err
			}
			return output(a, user, func(r *report) { r.line("Added user %s.", user.Name) })
		})
	})
	return command
}

func (a *app) userListCommand() *cobra.Command {
	row := func(r *report, user admin.User) {
		r.line("%s\t%s", user.Name, cmp.Or(describeAllowed(user.Allow), "what the client may have"))
	}
	return listCommand(a, "user", "List the users", (*admin.Admin).Users, "USER\tALLOW", row)
}

func (a *app) userSignOutCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "sign-out NAME",
		Short:   "Revoke all tokens that a user has consented to",
		Example: "  edgeauth user sign-out ada",
		Args:    cobra.ExactArgs(1),
		RunE: a.existingNodeAction(func(ctx context.Context, node *admin.Admin, args []string) error {
			users, err := node.Users(ctx)
			if err != nil {
				return err
			}
			if err := node.SignOut(ctx, args[0]); err != nil {
				return err
			}
			if !slices.ContainsFunc(users, func(user admin.User) bool { return user.Name == args[0] }) {
				a.logger(slog.LevelWarn).Warn("no local user has this name", "name", args[0])
			}
			signedOut := struct {
				Name string `json:"signed_out"`
			}{args[0]}
			return output(a, signedOut, func(r *report) { r.line("Signed %s out.", signedOut.Name) })
		}),
	}
}
