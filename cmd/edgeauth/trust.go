package main

import (
	"cmp"
	"context"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/edgeauth/edgeauth/admin"
	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

func (a *app) trustCommand() *cobra.Command {
	return group("trust", "Register external issuers of assertions",
		a.trustAddCommand(),
		a.trustListCommand(),
		a.removeCommand("trust", "trusted issuer", "ISSUER", "https://login.example",
			(*admin.Admin).RemoveTrustedIssuer),
	)
}

func (a *app) trustAddCommand() *cobra.Command {
	var trusted admin.TrustedIssuer
	var keyFiles []string
	command := &cobra.Command{
		Use:   "add ISSUER --key FILE --allow AUDIENCE=SCOPE,SCOPE",
		Short: "Trust an external issuer's assertions and software statements",
		Example: `  edgeauth trust add https://login.example --key login.pem --allow edge=read --subject '*@a.example'
  edgeauth trust add https://k8s.example --key cluster.json --allow edge=read --only clients --reusable
  edgeauth trust add https://factory.example --key factory.json --allow edge=report --only statements`,
		Args: cobra.ExactArgs(1),
	}
	flags := command.Flags()
	flags.Var(allowFlag{&trusted.Allow}, "allow", "the scopes that its subjects and its software may get (repeatable)")
	flags.StringArrayVar(&keyFiles, "key", nil, "`file` with its public key, certificate or JWK Set (repeatable)")
	flags.StringVar(&trusted.KeySetURL, "jwks-uri", "", "https `URL` where it publishes its keys")
	flags.StringArrayVar(&trusted.Aliases, "alias", nil,
		"`audience` by which it addresses this node, in addition to the node's URL (repeatable)")
	flags.StringVar((*string)(&trusted.Only), "only", "",
		"trust it for one `purpose`: assertions, clients or statements (default all)")
	flags.StringArrayVar(&trusted.Subjects, "subject", nil,
		"`pattern` for the subjects that it may assert, where * matches anything (repeatable; default all)")
	flags.BoolVar(&trusted.Reusable, "reusable", false, "accept one of its JWTs any number of times until it expires")
	flags.Var(grantFlag{&trusted.Grants}, "grant",
		"a grant type that its software statements may register for, in addition to authorization_code (repeatable)")
	_ = command.MarkFlagRequired("allow")
	command.MarkFlagsOneRequired("key", "jwks-uri")
	command.RunE = a.adminAction(func(ctx context.Context, node *admin.Admin, args []string) error {
		trusted.Issuer = args[0]
		keys, err := readKeyFiles(keyFiles)
		if err != nil {
			return err
		}
		for _, key := range keys {
			jwk, err := jwt.MarshalKey(key)
			if err != nil {
				return err
			}
			trusted.Keys = append(trusted.Keys, jwk)
		}
		if err := node.AddTrustedIssuer(ctx, trusted); err != nil {
			return err
		}
		assertsUsers := trusted.Only == "" || trusted.Only == core.ForAssertions
		if assertsUsers && len(trusted.Subjects) == 0 {
			_, _ = fmt.Fprintln(a.stderr, "Warning: every subject of this issuer is accepted. If others use it too, "+
				"as with a CI service or a cloud provider, remove it "+
				"and add it again with --subject or --only clients.")
		}
		return output(a, trusted, func(r *report) {
			r.line("Trusting %s, for %s at most.", trusted.Issuer, describeAllowed(trusted.Allow))
		})
	})
	return command
}

func (a *app) trustListCommand() *cobra.Command {
	const heading = "ISSUER\tKEYS\tJWK SET\tONLY\tALLOW\tSUBJECTS"
	return listCommand(a, "trust", "List the external issuers", (*admin.Admin).TrustedIssuers, heading,
		func(r *report, trusted admin.TrustedIssuer) {
			subjects := cmp.Or(strings.Join(trusted.Subjects, " "), "*")
			r.line("%s\t%d\t%s\t%s\t%s\t%s", trusted.Issuer, len(trusted.Keys), orDash(trusted.KeySetURL),
				orDash(trusted.Only), describeAllowed(trusted.Allow), subjects)
		})
}
