package main

import (
	"context"
	"strings"

	"github.com/spf13/cobra"

	"github.com/edgeauth/edgeauth/admin"
	"github.com/edgeauth/edgeauth/core"
)

func (a *app) tokenMintCommand() *cobra.Command {
	var request admin.MintRequest
	var keyFile, scope string
	var out outDirectory
	command := &cobra.Command{
		Use:   "mint CLIENT",
		Short: "Issue a token to a registered client, even if no node is running",
		Example: `  edgeauth token mint sensor-1 --key sensor-1.pem
  edgeauth token mint sensor-1 --audience lamp --format cwt --lifetime 8760h --json
  edgeauth token mint sensor-1 --profile coap_oscore --out-format c > token.h`,
		Args: cobra.ExactArgs(1),
	}
	flags := command.Flags()
	flags.StringVar(&request.Audience, "audience", "", "`name` of the resource server (default: the client's only one)")
	flags.StringVar(&scope, "scope", "", "`scopes`, separated by commas (default: all that the client may have there)")
	encodingFlags(command, &request.Format, &request.Profile)
	flags.StringVar(&keyFile, "key", "", "`file` with the public key to bind (default: a new symmetric key)")
	durationFlag(command, &request.Lifetime, "lifetime", 0, "how long it is valid (default tokens.lifetime)")
	flags.StringVar(&out.dir, "out", "", "`directory` that gets the token's file (default: standard output)")
	out.registerFormat(command)
	command.RunE = a.existingNodeAction(func(ctx context.Context, node *admin.Admin, args []string) (err error) {
		request.ClientID = args[0]
		if request.Scope, err = core.ParseScope(strings.ReplaceAll(scope, ",", " ")); err != nil {
			return usageError{err}
		}
		if request.Key, err = publicJWK(keyFile); err != nil {
			return err
		}
		if a.json && out.dir == "" && out.format != "json" {
			return usagef("with --json, --out-format %s needs --out", out.format)
		}
		if out.format != "json" {
			request.DefaultFormat = core.CWT // as for a device that asks over CoAP
		}
		name := request.ClientID + ".token" // the client's credentials may be in the same directory
		if err := out.checkNoFile(name); err != nil {
			return err
		}
		minted, err := node.Mint(ctx, request)
		if err != nil {
			return err
		}
		if out.dir == "" && out.format == "json" {
			return a.printToken(minted)
		}
		return a.deliverToken(&out, name, minted)
	})
	return command
}

func (a *app) printToken(minted admin.MintedToken) error {
	token, err := newMintedToken(minted)
	if err != nil {
		return err
	}
	return output(a, token, func(r *report) {
		r.line("%s", token.Token)
		if minted.Secret != nil {
			r.line("kid\t%s", minted.KeyID)
			r.line("key_hex\t%s", token.KeyHex)
		}
		if token.Confirmation.OSCORE != nil {
			r.line("osc\t%s", token.Confirmation.OSCORE)
		}
	})
}

// deliverToken writes a token's file into the directory of --out, or without one to standard output.
func (a *app) deliverToken(out *outDirectory, name string, minted admin.MintedToken) error {
	content, err := encodeToken(out.format, minted)
	if err != nil {
		return err
	}
	if out.dir == "" {
		_, err := a.stdout.Write(content)
		return err
	}
	if err := out.writeOne(name, content); err != nil {
		out.removeWritten()
		return err
	}
	file := out.written[0]
	return output(a, map[string]string{"file": file}, func(r *report) { r.line("Wrote %s.", file) })
}
