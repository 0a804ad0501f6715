package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/edgeauth/edgeauth/admin"
	"github.com/edgeauth/edgeauth/core/issuer"
	"github.com/edgeauth/edgeauth/internal/keyfile"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

func (a *app) clientCommand() *cobra.Command {
	return group("client", "Register the clients that may get tokens",
		a.clientAddCommand(),
		a.clientListCommand(),
		a.clientImportCommand(),
		a.clientRotateCommand(),
		a.removeCommand("client", "client", "ID", "sensor-1", (*admin.Admin).RemoveClient),
	)
}

func (a *app) clientAddCommand() *cobra.Command {
	var client admin.Client
	var files clientFiles
	var out outDirectory
	command := &cobra.Command{
		Use:   "add ID --allow AUDIENCE=SCOPE,SCOPE",
		Short: "Register a client, and print its secrets once",
		Example: `  edgeauth client add sensor-1 --allow edge=read --json > sensor-1.json
  edgeauth client add switch --allow lamp=PUT:/lamp --out credentials --out-format c
  edgeauth client add panel --allow edge=read,write --allow lamp=dim --format cwt
  edgeauth client add logger --allow edge=GET:/s/temp,GET+PUT:/a/led
  edgeauth client add app --allow edge=read --auth none --grant authorization_code,refresh_token \
    --redirect-uri http://127.0.0.1/cb`,
		Args: cobra.ExactArgs(1),
	}
	registrationFlags(command, &client, &files)
	out.register(command, "the client")
	_ = command.MarkFlagRequired("allow")
	command.RunE = a.adminAction(func(ctx context.Context, node *admin.Admin, args []string) error {
		client.ID = args[0]
		if err := files.readInto(&client); err != nil {
			return err
		}
		if out.dir != "" {
			return a.addClientWithFile(ctx, node, client, &out)
		}
		credentials, err := node.AddClient(ctx, client)
		if errors.Is(err, admin.ErrExists) {
			return fmt.Errorf("%w; \"client rotate\" gives a client a new secret", err)
		}
		if err != nil {
			return err
		}
		return output(a, credentials, func(r *report) {
			if credentials.ClientSecret == "" {
				r.line("Added %s, which needs no secret.", credentials.ClientID)
				return
			}
			describeCredentials(r, credentials)
			r.line("\nKeep these now: they are not shown again.")
		})
	})
	return command
}

// addClientWithFile imports a fleet of one, so that the file is written and synced before the client is registered.
func (a *app) addClientWithFile(ctx context.Context, node *admin.Admin, client admin.Client, out *outDirectory) error {
	one := fleet{clients: []admin.Client{client}}
	_, err := one.register(ctx, node, out, progress{to: io.Discard})
	if refusal, isRefusal := errors.AsType[*admin.ImportError](err); isRefusal {
		return errors.New(refusal.Faults[0].Problem)
	}
	if err != nil {
		return err
	}
	added := struct {
		ClientID string `json:"client_id"`
		File     string `json:"file"`
	}{client.ID, out.written[0]}
	return output(a, added, func(r *report) {
		r.line("Added %s. The only copy of its credentials is %s.", added.ClientID, added.File)
	})
}

// registrationFlags adds a flag for each option of a client.
func registrationFlags(command *cobra.Command, client *admin.Client, files *clientFiles) {
	flags := command.Flags()
	flags.Var(allowFlag{&client.Allow}, "allow",
		`the scopes that the client may get at an audience; this node is "edge" (repeatable)`)
	encodingFlags(command, &client.Format, &client.Profile)
	flags.StringVar(&client.Name, "name", "", "`text` that users see as the client's name")

	// Its keys.
	flags.StringVar(&files.key, "key", "", "`file` with the client's public key: PEM, DER, JWK, COSE_Key or OpenSSH")
	flags.StringVar(&client.KeySetURL, "jwks-uri", "", "https `URL` where the client publishes its keys")
	flags.StringVar(&files.encryptionKey, "encryption-key", "",
		"`file` with the public key that encrypts the keys which the node generates for the client")
	flags.StringVar((*string)(&client.Confirmation), "confirmation", "",
		"confirmation `method` of its tokens: jwk, jwe, jkt, kid, jku, cid, x5t#S256 or dn")

	// How it authenticates.
	flags.StringVar(&client.TLSSubject, "tls-subject", "",
		"authenticate by a CA-issued certificate with this `name`: dn:, dns:, uri:, ip: or email: and its value")
	flags.StringVar(&files.certificate, "tls-cert", "", "authenticate by the self-signed certificate in this `file`")
	flags.StringVar((*string)(&client.Auth), "auth", "",
		"its only authentication `method`: none, client_secret_basic, client_secret_jwt, private_key_jwt, "+
			"saml2-bearer or self_signed_tls_client_auth")
	flags.StringVar(&client.AssertedBy, "asserted-by", "", "authenticate by the assertions of this trusted `issuer`")

	// How it gets tokens.
	flags.Var(grantFlag{&client.Grants}, "grant",
		"one of "+strings.Join(issuer.GrantNames(), ", ")+" (repeatable; default client_credentials)")
	flags.StringArrayVar(&client.RedirectURIs, "redirect-uri", nil,
		"`URI` to which users are redirected with an authorization code (repeatable)")
	flags.StringVar(&client.MayAct, "may-act", "",
		"`name` of the only party that may act for the subjects of its tokens")
	flags.BoolVar(&client.AllowPlainPKCE, "allow-plain-pkce", false, "accept the PKCE method plain as well as S256")
	flags.BoolVar(&client.RequirePushed, "require-par", false,
		"refuse its authorization requests unless they were pushed")
	flags.BoolVar(&client.RequireSigned, "require-signed-request", false,
		"refuse its authorization requests unless they are signed")
	flags.BoolVar(&client.RequireDPoP, "require-dpop", false, "refuse its token requests that have no DPoP proof")
	flags.BoolVar(&client.AllowBearer, "allow-bearer", false,
		"issue it a bearer token if it offers no key; only routes that list it in bearer_clients accept that")
}

// clientFiles are the options of a client that are given as paths.
type clientFiles struct{ key, encryptionKey, certificate string }

func (f clientFiles) readInto(client *admin.Client) (err error) {
	if client.Key, err = publicJWK(f.key); err != nil {
		return err
	}
	if client.EncryptionKey, err = publicJWK(f.encryptionKey); err != nil {
		return err
	}
	if f.certificate == "" {
		return nil
	}
	chain, err := keyfile.ReadCertificates(f.certificate)
	if err != nil {
		return err
	}
	client.Certificate = chain[0].Raw
	return nil
}

// publicJWK reads a key file, and returns its key as a JWK. It returns nil for an empty path.
func publicJWK(path string) ([]byte, error) {
	if path == "" {
		return nil, nil
	}
	key, err := keyfile.Read(path)
	if err != nil {
		return nil, err
	}
	return jwt.MarshalKey(key)
}

func describeCredentials(r *report, credentials admin.Credentials) {
	r.line("client_id\t%s", credentials.ClientID)
	r.line("client_secret\t%s", credentials.ClientSecret)
	if credentials.PSKHex != "" {
		r.line("psk_identity\t%s", credentials.PSKIdentity)
		r.line("psk_hex\t%s", credentials.PSKHex)
		r.line("handle\t%s", orDash(credentials.Handle))
	}
}

func (a *app) clientListCommand() *cobra.Command {
	const heading = "CLIENT\tFORMAT\tPROFILE\tCONFIRMATION\tALLOW\tNAME\tHANDLE"
	row := func(r *report, client admin.Client) {
		r.line("%s\t%s\t%s\t%s\t%s\t%s\t%s", client.ID, orDash(client.Format), orDash(client.Profile),
			orDash(client.Confirmation), describeAllowed(client.Allow), orDash(client.Name), orDash(client.Handle))
	}
	return listCommand(a, "client", "List the clients", (*admin.Admin).Clients, heading, row)
}

func (a *app) clientRotateCommand() *cobra.Command {
	var rotation admin.SecretRotation
	command := &cobra.Command{
		Use:   "rotate ID",
		Short: "Give a client, or a resource server's account, a new secret",
		Example: `  edgeauth client rotate sensor-1 --json > sensor-1.json
  edgeauth client rotate sensor-1 --overlap 0s --psk    # after a leak`,
		Args: cobra.ExactArgs(1),
	}
	durationFlag(command, &rotation.Overlap, "overlap", 24*time.Hour, "how long the old secret stays valid")
	command.Flags().BoolVar(&rotation.PSK, "psk", false, "also replace its PSK; the old PSK stops working at once")
	command.RunE = a.existingNodeAction(func(ctx context.Context, node *admin.Admin, args []string) error {
		rotation.ClientID = args[0]
		credentials, err := node.RotateSecret(ctx, rotation)
		if err != nil {
			return err
		}
		return output(a, credentials, func(r *report) {
			describeCredentials(r, credentials)
			r.line("\nThe old secret works for another %v.", max(rotation.Overlap, 0))
		})
	})
	return command
}
