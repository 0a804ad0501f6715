package main

import (
	"context"
	"time"

	"github.com/spf13/cobra"

	"github.com/edgeauth/edgeauth/admin"
	"github.com/edgeauth/edgeauth/internal/defaults"
)

func (a *app) enrolCommand() *cobra.Command {
	var enrolment admin.Enrolment
	command := &cobra.Command{
		Use:     "enrol --allow AUDIENCE=SCOPE,SCOPE",
		Aliases: []string{"enroll"},
		Short:   "Create an initial access token, with which clients register themselves",
		Example: `  edgeauth enrol --allow edge=read
  edgeauth enrol --allow edge=report --uses 500 --lifetime 168h --grant client_credentials`,
		Args: cobra.NoArgs,
	}
	flags := command.Flags()
	flags.Var(allowFlag{&enrolment.Allow}, "allow", "the scopes that its clients may get (repeatable)")
	flags.IntVar(&enrolment.Uses, "uses", 1, "how many clients it can register")
	durationFlag(command, &enrolment.Lifetime, "lifetime", defaults.EnrolmentLifetime, "how long it is valid")
	flags.Var(grantFlag{&enrolment.Grants}, "grant", "a grant type that its clients may have (repeatable; default any)")
	_ = command.MarkFlagRequired("allow")
	command.RunE = a.adminAction(func(ctx context.Context, node *admin.Admin, _ []string) error {
		if enrolment.Uses < 1 || enrolment.Lifetime < time.Second {
			return usagef("--uses must be 1 or more, and --lifetime a second or more")
		}
		token, err := node.Enrol(ctx, enrolment)
		if err != nil {
			return err
		}
		return output(a, token, func(r *report) {
			r.line("initial_access_token\t%s", token.Token)
			r.line("uses\t%d", token.Uses)
			r.line("expires\t%s", token.Expires.Format(time.RFC3339))
			r.line("\nKeep it now: it is not shown again. Clients send it to /register as a bearer token.")
		})
	})
	return command
}
