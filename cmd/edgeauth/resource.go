package main

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/spf13/cobra"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/keystore"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

func (a *app) resourceAddCommand() *cobra.Command {
	var resource edgeauth.Resource
	var keyFile string
	var out outDirectory
	command := &cobra.Command{
		Use:   "add NAME",
		Short: "Register another resource server as an audience, and print its keys this once",
		Example: `  edgeauth resource add lamp --format cwt --json > lamp.json
  edgeauth resource add api --uri https://api.example/ --algorithm Ed25519`,
		Args: cobra.ExactArgs(1),
	}
	flags := command.Flags()
	flags.StringVar(&resource.URI, "uri", "", "resource indicator, a `URI` by which clients can ask for it")
	encodingFlags(command, &resource.Format, &resource.Profile)
	flags.StringVar((*string)(&resource.Algorithm), "algorithm", "", "`name` of what signs its tokens: ES256, ES384, Ed25519, RS256, PS256 or HS256 (default: the node's)")
	flags.StringVar((*string)(&resource.Cipher), "cipher", "", "`name` of what hides symmetric keys: AES-CCM-16-64-128, A128GCM or A256GCM (default: the node's)")
	flags.StringVar(&keyFile, "key", "", "`file` with the server's own public key, which clients get as rs_cnf")
	flags.BoolVar(&resource.Encrypt, "encrypt", false, "sign its tokens and then encrypt them")
	flags.BoolVar(&resource.Clockless, "clockless", false, "it knows no date, so its tokens count down from their first use")
	flags.BoolVar(&resource.Pairwise, "pairwise", false, "give it subjects that no other server gets")
	flags.BoolVar(&resource.AllowBearer, "allow-bearer", false, "give a client that offers no key a token that is bound to none")
	flags.Var(allowFlag{&resource.Exchange}, "exchange", "the most that it may get in exchange for a token that was issued for it (repeatable)")
	flags.BoolVar(&resource.FetchesKeys, "fetch-keys", false, "it fetches its shared keys with its secret, so they can be rotated on a schedule")
	out.register(command, "the server")
	command.RunE = a.adminAction(func(ctx context.Context, admin *edgeauth.Admin, args []string) (err error) {
		resource.Audience = args[0]
		if resource.Key, err = publicJWK(keyFile); err != nil {
			return err
		}
		if err := out.checkFree(resource.Audience); err != nil {
			return err
		}
		shared, err := admin.AddResource(ctx, resource)
		if err != nil {
			return err
		}
		if out.dir != "" {
			return a.deliverResource(ctx, admin, &out, resourceFile{ResourceCredentials: shared})
		}
		return output(a, shared, func(r *report) {
			r.line("audience\t%s", shared.Audience)
			describeCredentials(r, shared.Credentials)
			r.line("key\t%s", shared.Key)
			r.line("mac_key\t%s", shared.MACKey)
			r.line("\nGive these to that server alone: they are not shown again.")
		})
	})
	return command
}

// deliverResource removes the resource again if its file cannot be written.
func (a *app) deliverResource(ctx context.Context, admin *edgeauth.Admin, out *outDirectory, file resourceFile) error {
	if err := out.writeResource(ctx, admin, file); err != nil {
		return out.settle(errors.Join(err, admin.RemoveResource(ctx, file.Audience)), func() bool { return true })
	}
	return output(a, struct {
		Audience string `json:"audience"`
		File     string `json:"file"`
	}{file.Audience, out.written[0]}, func(r *report) { r.line("Added %s. Give %s to that server alone.", file.Audience, out.written[0]) })
}

func (o *outDirectory) writeResource(ctx context.Context, admin *edgeauth.Admin, file resourceFile) error {
	status, statusErr := admin.Status(ctx)
	resources, resourcesErr := admin.Resources(ctx)
	keys, err := admin.Keys(ctx)
	index := slices.IndexFunc(resources, func(r edgeauth.Resource) bool { return r.Audience == file.Audience })
	if err = errors.Join(statusErr, resourcesErr, err); err != nil || index < 0 {
		return cmp.Or(err, core.ErrNotFound)
	}
	file.Issuer = status.Issuer
	algorithm := resources[index].Algorithm
	for _, key := range keys {
		if key.Use == keystore.Tokens && key.Published && key.State == edgeauth.KeyActive && (key.Algorithm == algorithm || algorithm == "" && key.ID == status.SigningKey) {
			public, err := admin.ExportKey(ctx, key.ID, false)
			if err == nil {
				file.IssuerKey, err = jwt.MarshalKey(public)
			}
			if err != nil {
				return err
			}
		}
	}
	content, err := encodeCredentials(o.format, file.Credentials, &file)
	if err == nil {
		err = o.write(file.Audience, content)
	}
	if err != nil {
		return err
	}
	return syncFiles(o.dir, o.written)
}

func (a *app) resourceListCommand() *cobra.Command {
	return listCommand(a, "resource", "List the other resource servers", (*edgeauth.Admin).Resources, "AUDIENCE\tFORMAT\tPROFILE\tALGORITHM\tCIPHER\tURI",
		func(r *report, rs edgeauth.Resource) {
			r.line("%s\t%s\t%s\t%s\t%s\t%s", rs.Audience, orDash(rs.Format), orDash(rs.Profile), orDash(rs.Algorithm), rs.Cipher, orDash(rs.URI))
		})
}
