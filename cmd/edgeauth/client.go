package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/keyfile"
	"github.com/edgeauth/edgeauth/store"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

// An allowFlag collects AUDIENCE=SCOPE,SCOPE.
type allowFlag struct{ allowed *[]core.Allowance }

func (f allowFlag) String() string { return "" }
func (f allowFlag) Type() string   { return "AUDIENCE=SCOPE,SCOPE" }

func (f allowFlag) Set(text string) error {
	audience, list, _ := strings.Cut(text, "=")
	scope := core.Rights(strings.Split(list, ",")...)
	_, err := core.ParseScope(scope.String())
	if err == nil && (audience == "" || len(scope) == 0) {
		err = errors.New("it must be AUDIENCE=SCOPE,SCOPE, such as edge=read,write")
	}
	namesAudience := func(right string) bool { before, _, _ := strings.Cut(right, "?"); return strings.Contains(before, "=") }
	if err == nil && slices.ContainsFunc(scope, namesAudience) {
		err = errors.New("it names one audience; repeat --allow for another")
	}
	*f.allowed = append(*f.allowed, core.Allowance{Audience: audience, Scope: scope})
	return err
}

func encodingFlags(command *cobra.Command, format *core.Format, profile *core.Profile) {
	command.Flags().StringVar((*string)(format), "format", "", "token `format`: jwt, cwt or reference (default jwt over HTTP, cwt over CoAP)")
	command.Flags().StringVar((*string)(profile), "profile", "", "ACE `profile`: coap_dtls or coap_oscore (default: as the client asks)")
}

func (a *app) clientAddCommand() *cobra.Command {
	var client edgeauth.Client
	var files clientFiles
	var grants []string
	command := &cobra.Command{
		Use:   "add ID --allow AUDIENCE=SCOPE,SCOPE",
		Short: "Register a client, and print its secrets this once",
		Example: `  edgeauth client add sensor-1 --allow edge=read --json > sensor-1.json
  edgeauth client add panel --allow edge=read,write --allow lamp=dim --format cwt
  edgeauth client add logger --allow edge=GET:/s/temp,GET+PUT:/a/led`,
		Args: cobra.ExactArgs(1),
	}
	flags := command.Flags()
	flags.Var(allowFlag{&client.Allow}, "allow", "the most that the client may get at an audience; this node is \"edge\" (repeatable)")
	encodingFlags(command, &client.Format, &client.Profile)
	flags.StringVar(&files.key, "key", "", "`file` with the client's public key: PEM, DER, JWK or COSE_Key")
	flags.StringVar(&client.KeySetURL, "jwks-uri", "", "https `URL` where the client publishes its keys")
	flags.StringVar(&files.encryptionKey, "encryption-key", "", "`file` with the public key to which keys made for the client are encrypted")
	flags.StringVar((*string)(&client.Confirmation), "confirmation", "", "`method` by which its tokens name their key: jwk, jwe, jkt, kid, jku, cid, x5t#S256 or dn")
	flags.StringVar(&client.TLSSubject, "tls-subject", "", "authenticate by a CA's certificate with this `name`: dn:, dns:, uri:, ip: or email: and its value")
	flags.StringVar(&files.certificate, "tls-cert", "", "authenticate by the self-signed certificate in this `file`")
	flags.StringVar((*string)(&client.Auth), "auth", "", "`method` self_signed_tls_client_auth, to authenticate by a certificate at --jwks-uri")
	flags.StringArrayVar(&grants, "grant", nil, "grant `type` that the client may use (repeatable; default client_credentials)")
	flags.BoolVar(&client.RequireDPoP, "require-dpop", false, "refuse its token requests that have no DPoP proof")
	_ = command.MarkFlagRequired("allow")
	command.RunE = a.adminAction(func(ctx context.Context, admin *edgeauth.Admin, args []string) error {
		client.ID = args[0]
		for _, grant := range grants {
			client.Grants = append(client.Grants, core.GrantType(grant))
		}
		if err := files.readInto(&client); err != nil {
			return err
		}
		credentials, err := admin.AddClient(ctx, client)
		if errors.Is(err, store.ErrExists) {
			return fmt.Errorf("%w; to give it new secrets, remove it and add it again", err)
		}
		if err != nil {
			return err
		}
		return output(a, credentials, func(r *report) {
			if credentials.ClientSecret == "" {
				r.line("Added %s, which authenticates with its certificate.", credentials.ClientID)
				return
			}
			describeCredentials(r, credentials)
			r.line("\nKeep these now: they are not shown again.")
		})
	})
	return command
}

type clientFiles struct{ key, encryptionKey, certificate string }

func (f clientFiles) readInto(client *edgeauth.Client) (err error) {
	if client.Key, err = publicJWK(f.key); err != nil {
		return err
	}
	if client.EncryptionKey, err = publicJWK(f.encryptionKey); err != nil || f.certificate == "" {
		return err
	}
	chain, err := keyfile.ReadCertificates(f.certificate)
	if err == nil {
		client.Certificate = chain[0].Raw
	}
	return err
}

// publicJWK returns nil for an empty path.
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

func describeCredentials(r *report, credentials edgeauth.Credentials) {
	r.line("client_id\t%s", credentials.ClientID)
	r.line("client_secret\t%s", credentials.ClientSecret)
	r.line("psk_identity\t%s", credentials.PSKIdentity)
	r.line("psk_hex\t%s", credentials.PSKHex)
}

func (a *app) clientListCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "list",
		Short:   "List the clients",
		Example: "  edgeauth client list",
		Args:    cobra.NoArgs,
		RunE: a.adminAction(func(ctx context.Context, admin *edgeauth.Admin, _ []string) error {
			clients, err := admin.Clients(ctx)
			if err != nil {
				return err
			}
			return output(a, clients, func(r *report) {
				r.line("CLIENT\tFORMAT\tPROFILE\tCONFIRMATION\tALLOW")
				for _, client := range clients {
					var allowed []string
					for _, allowance := range client.Allow {
						allowed = append(allowed, allowance.Audience+"="+strings.Join(allowance.Scope, ","))
					}
					r.line("%s\t%s\t%s\t%s\t%s", client.ID, orDash(client.Format), orDash(client.Profile), orDash(client.Confirmation), strings.Join(allowed, " "))
				}
			})
		}),
	}
}

func (a *app) clientRemoveCommand() *cobra.Command {
	return a.removeCommand("client", "ID", "sensor-1", (*edgeauth.Admin).RemoveClient)
}

func (a *app) removeCommand(noun, argument, example string, remove func(*edgeauth.Admin, context.Context, string) error) *cobra.Command {
	return &cobra.Command{
		Use:     "remove " + argument,
		Short:   "Remove a " + noun,
		Example: "  edgeauth " + noun + " remove " + example,
		Args:    cobra.ExactArgs(1),
		RunE: a.adminAction(func(ctx context.Context, admin *edgeauth.Admin, args []string) error {
			if err := remove(admin, ctx, args[0]); err != nil {
				return err
			}
			removed := struct {
				Name string `json:"removed"`
			}{args[0]}
			return output(a, removed, func(r *report) { r.line("Removed %s %s.", noun, removed.Name) })
		}),
	}
}
