package main

import (
	"context"
	"errors"
	"slices"

	"github.com/spf13/cobra"

	"github.com/edgeauth/edgeauth/admin"
	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/keystore"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

func (a *app) resourceCommand() *cobra.Command {
	return group("resource", "Register other resource servers",
		a.resourceAddCommand(),
		a.resourceListCommand(),
		a.removeCommand("resource", "resource", "NAME", "lamp", (*admin.Admin).RemoveResource),
	)
}

func (a *app) resourceAddCommand() *cobra.Command {
	var resource admin.Resource
	var keyFile string
	var out outDirectory
	command := &cobra.Command{
		Use:   "add NAME",
		Short: "Register another resource server as an audience, and print its keys once",
		Example: `  edgeauth resource add lamp --format cwt --json > lamp.json
  edgeauth resource add api --uri https://api.example/ --algorithm Ed25519`,
		Args: cobra.ExactArgs(1),
	}
	flags := command.Flags()
	flags.StringVar(&resource.URI, "uri", "", "resource indicator, a `URI` by which clients can ask for it")
	encodingFlags(command, &resource.Format, &resource.Profile)
	flags.StringVar((*string)(&resource.Algorithm), "algorithm", "",
		"`name` of its tokens' algorithm: ES256, ES384, Ed25519, RS256, PS256 or HS256 (default: the node's)")
	flags.StringVar((*string)(&resource.Cipher), "cipher", "",
		"`name` of the cipher for symmetric keys: AES-CCM-16-64-128, AES-CCM-16-128-128, AES-CCM-16-128-256, "+
			"A128GCM or A256GCM (default: the node's)")
	flags.BoolVar(&resource.NoCWTTag, "no-cwt-tag", false, "leave CBOR tag 61 out of its CWTs")
	flags.BoolVar(&resource.IntegerClaims, "integer-claims", false, "give every claim in its CWTs an integer key")
	flags.StringVar(&keyFile, "key", "", "`file` with the server's own public key, which clients get as rs_cnf")
	flags.BoolVar(&resource.Encrypt, "encrypt", false, "sign its tokens and then encrypt them")
	flags.BoolVar(&resource.Clockless, "clockless", false,
		"it has no clock, so the lifetime of its tokens starts at their first use")
	flags.BoolVar(&resource.Pairwise, "pairwise", false, "give it subject IDs that no other server gets")
	flags.BoolVar(&resource.AllowBearer, "allow-bearer", false,
		"issue a bearer token to a client that offers no key")
	flags.Var(allowFlag{&resource.Exchange}, "exchange",
		"the scopes that it may get in exchange for a token that was issued for it (repeatable)")
	flags.BoolVar(&resource.FetchesKeys, "fetch-keys", false,
		"it fetches its shared keys with its secret, so they can be rotated on a schedule")
	out.register(command, "the server")
	command.RunE = a.adminAction(func(ctx context.Context, node *admin.Admin, args []string) (err error) {
		resource.Audience = args[0]
		if resource.Key, err = publicJWK(keyFile); err != nil {
			return err
		}
		if err := out.checkNoFile(resource.Audience); err != nil {
			return err
		}
		shared, err := node.AddResource(ctx, resource)
		if err != nil {
			return err
		}
		if out.dir != "" {
			return a.deliverResource(ctx, node, &out, resourceFile{ResourceCredentials: shared})
		}
		return output(a, shared, func(r *report) {
			r.line("audience\t%s", shared.Audience)
			describeCredentials(r, shared.Credentials)
			r.line("key\t%s", shared.Key)
			r.line("mac_key\t%s", shared.MACKey)
			r.line("\nGive these only to that server: they are not shown again.")
		})
	})
	return command
}

// deliverResource writes the credentials file of a new resource. If that fails, it removes the resource again.
func (a *app) deliverResource(ctx context.Context, node *admin.Admin, out *outDirectory, file resourceFile) error {
	if err := out.writeResource(ctx, node, file); err != nil {
		removeErr := node.RemoveResource(ctx, file.Audience)
		out.removeWritten()
		return errors.Join(err, removeErr)
	}
	added := struct {
		Audience string `json:"audience"`
		File     string `json:"file"`
	}{file.Audience, out.written[0]}
	return output(a, added, func(r *report) {
		r.line("Added %s. Give %s only to that server.", added.Audience, added.File)
	})
}

// writeResource adds the issuer's name and public key to file, and writes it.
func (o *outDirectory) writeResource(ctx context.Context, node *admin.Admin, file resourceFile) error {
	status, err := node.Status(ctx)
	if err != nil {
		return err
	}
	at, err := readSite(ctx, node)
	if err != nil {
		return err
	}
	resource, found := at.resources[file.Audience]
	if !found {
		return core.ErrNotFound
	}
	file.Issuer = status.Issuer
	if file.IssuerKey, err = issuerKeyFor(ctx, node, resource.Algorithm, status.SigningKey); err != nil {
		return err
	}
	content, err := encodeResource(o.format, file, at)
	if err != nil {
		return err
	}
	return o.writeOne(file.Audience, content)
}

// issuerKeyFor returns the public JWK that verifies the tokens of a resource, or nil if they use a MAC. A resource
// that names no algorithm uses the key with defaultKeyID.
func issuerKeyFor(
	ctx context.Context, node *admin.Admin, algorithm core.Algorithm, defaultKeyID string,
) ([]byte, error) {
	keys, err := node.Keys(ctx)
	if err != nil {
		return nil, err
	}
	for _, key := range slices.Backward(keys) {
		signsTokens := key.Use == keystore.Tokens && key.Published && key.State == admin.KeyActive
		isForResource := key.Algorithm == algorithm || algorithm == "" && key.ID == defaultKeyID
		if !signsTokens || !isForResource {
			continue
		}
		public, err := node.ExportKey(ctx, key.ID, false)
		if err != nil {
			return nil, err
		}
		return jwt.MarshalKey(public)
	}
	return nil, nil
}

func (a *app) resourceListCommand() *cobra.Command {
	const heading = "AUDIENCE\tFORMAT\tPROFILE\tALGORITHM\tCIPHER\tURI\tHANDLE"
	row := func(r *report, resource admin.Resource) {
		r.line("%s\t%s\t%s\t%s\t%s\t%s\t%s", resource.Audience, orDash(resource.Format), orDash(resource.Profile),
			orDash(resource.Algorithm), resource.Cipher, orDash(resource.URI), orDash(resource.Handle))
	}
	return listCommand(a, "resource", "List the other resource servers", (*admin.Admin).Resources, heading, row)
}
