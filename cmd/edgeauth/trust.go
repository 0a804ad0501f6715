package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/internal/keyfile"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

func (a *app) trustAddCommand() *cobra.Command {
	var trusted edgeauth.TrustedIssuer
	var keyFiles []string
	command := &cobra.Command{
		Use:   "add ISSUER --key FILE --allow AUDIENCE=SCOPE,SCOPE",
		Short: "Trust an outside issuer's assertions and software statements",
		Example: `  edgeauth trust add https://login.example --key login.pem --allow edge=read
  edgeauth trust add https://factory.example --key factory.json --allow edge=report --only statements`,
		Args: cobra.ExactArgs(1),
	}
	flags := command.Flags()
	flags.Var(allowFlag{&trusted.Allow}, "allow", "the most that its subjects and its software may get (repeatable)")
	flags.StringArrayVar(&keyFiles, "key", nil, "`file` with its public key, certificate or JWK Set (repeatable)")
	flags.StringVar(&trusted.KeySetURL, "jwks-uri", "", "https `URL` where it publishes its keys")
	flags.StringArrayVar(&trusted.Aliases, "alias", nil, "`audience` by which it addresses this node, beside the node's URL (repeatable)")
	flags.StringVar((*string)(&trusted.Only), "only", "", "trust it for one `purpose`: assertions or statements (default both)")
	_ = command.MarkFlagRequired("allow")
	command.MarkFlagsOneRequired("key", "jwks-uri")
	command.RunE = a.adminAction(func(ctx context.Context, admin *edgeauth.Admin, args []string) error {
		trusted.Issuer = args[0]
		for _, path := range keyFiles {
			keys, err := keyfile.ReadAll(path)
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
		}
		if err := admin.AddTrustedIssuer(ctx, trusted); err != nil {
			return err
		}
		return output(a, trusted, func(r *report) {
			r.line("Trusting %s, for %s at most.", trusted.Issuer, describeAllowed(trusted.Allow))
		})
	})
	return command
}

func (a *app) trustListCommand() *cobra.Command {
	return listCommand(a, "trust", "List the outside issuers", (*edgeauth.Admin).TrustedIssuers, "ISSUER\tKEYS\tJWK SET\tONLY\tALLOW",
		func(r *report, trusted edgeauth.TrustedIssuer) {
			r.line("%s\t%d\t%s\t%s\t%s", trusted.Issuer, len(trusted.Keys), orDash(trusted.KeySetURL), orDash(trusted.Only), describeAllowed(trusted.Allow))
		})
}
