package main

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"net/url"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/client"
	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/textfile"
)

// clientFlags say who makes a request, and where it gets its token.
type clientFlags struct {
	config                                  client.Config
	credentials                             edgeauth.Credentials
	credentialsFile, keyFile, caFile, scope string
}

func (f *clientFlags) register(command *cobra.Command) {
	flags := command.Flags()
	flags.StringVarP(&f.credentialsFile, "credentials", "c", "", "`file` that \"client add --json\" wrote")
	flags.StringVar(&f.credentials.ClientID, "client-id", "", "the client's `ID`, in place of --credentials")
	flags.StringVar(&f.credentials.ClientSecret, "client-secret", "", "its `secret` (default $EDGEAUTH_CLIENT_SECRET, which other users cannot see)")
	flags.StringVar(&f.credentials.PSKHex, "psk-hex", "", "its PSK in `hex` (default $EDGEAUTH_PSK_HEX)")
	flags.StringVar(&f.config.Issuer, "issuer", "", "https `URL` of the issuer (default: the node of --dir)")
	flags.StringVar(&f.config.CoAPTokenURL, "token-url", "", "coaps `URL` of the token endpoint (default: the node of --dir, else the server asked)")
	flags.StringVar(&f.config.AuthzInfoURL, "authz-info", "", "coap `URL` to post the token to (default: send it in the handshake)")
	flags.StringVar(&f.config.Audience, "audience", "", "`name` of the resource server (default: the client's only one)")
	flags.StringVar(&f.config.Resource, "resource", "", "`URI` of the resource server, in place of --audience")
	flags.StringVar(&f.scope, "scope", "", "`scopes` to ask for (default: all that the client may have)")
	flags.StringVar(&f.keyFile, "key", "", "`file` with the private key for proofs (default: a fresh one)")
	flags.StringVar(&f.caFile, "ca", "", "PEM `file` of the CAs to trust (default: the system's, and ca.pem of --dir)")
}

func (a *app) newClient(ctx context.Context, f *clientFlags, target *url.URL) (*client.Client, error) {
	config := f.config
	err := f.readCredentials(&config)
	if err == nil {
		err = a.findIssuer(ctx, &config, target)
	}
	if err == nil && f.keyFile != "" {
		config.Key, err = readKeyFile(f.keyFile)
	}
	if err == nil {
		config.Scope, err = core.ParseScope(strings.ReplaceAll(f.scope, ",", " "))
	}
	if err == nil {
		config.TLS, err = a.trustCA(f.caFile)
	}
	if err != nil {
		return nil, err
	}
	return client.New(config)
}

func (f *clientFlags) readCredentials(config *client.Config) (err error) {
	var stored edgeauth.Credentials
	if f.credentialsFile != "" {
		data, err := readSmallFile(f.credentialsFile)
		if err != nil {
			return err
		}
		if json.Unmarshal(textfile.Decode(data), &stored) != nil || stored.ClientID == "" {
			return fmt.Errorf("%s is not the JSON that \"client add --json\" writes", f.credentialsFile)
		}
	}
	config.ClientID = cmp.Or(f.credentials.ClientID, stored.ClientID)
	config.ClientSecret = cmp.Or(f.credentials.ClientSecret, stored.ClientSecret, os.Getenv("EDGEAUTH_CLIENT_SECRET"))
	if config.PSK, err = hex.DecodeString(cmp.Or(f.credentials.PSKHex, stored.PSKHex, os.Getenv("EDGEAUTH_PSK_HEX"))); err != nil {
		return errors.New("the PSK is not hex")
	}
	if config.ClientID == "" || config.ClientSecret == "" && len(config.PSK) == 0 {
		return usagef("name the client with --credentials, or with --client-id and its secret or PSK")
	}
	return nil
}

// findIssuer never guesses where to send a secret. A PSK is not sent, so the
// server that was asked may stand in as the token endpoint.
func (a *app) findIssuer(ctx context.Context, config *client.Config, target *url.URL) error {
	if _, local := a.localFile("ca.pem"); local && config.Issuer == "" && config.CoAPTokenURL == "" {
		err := a.withAdmin(func(admin *edgeauth.Admin) error {
			at, err := admin.Addresses(ctx)
			if config.Issuer = at.Issuer; at.CoAPS != "" {
				config.CoAPTokenURL = "coaps://" + dialable(at.CoAPS) + "/token"
			}
			return err
		})
		if err != nil {
			return err
		}
	}
	if overCoAP := strings.HasPrefix(target.Scheme, "coap"); !overCoAP && config.Issuer == "" {
		return usagef("name the issuer with --issuer, or the folder of a local node with --dir")
	} else if overCoAP && config.CoAPTokenURL == "" && (config.Issuer == "" || config.ClientSecret == "") {
		config.CoAPTokenURL = "coaps://" + target.Host + "/token"
	}
	return nil
}

func (a *app) trustCA(path string) (*tls.Config, error) {
	roots := x509.NewCertPool()
	if path == "" {
		local, found := a.localFile("ca.pem")
		if !found {
			return nil, nil
		}
		if system, err := x509.SystemCertPool(); err == nil {
			roots = system
		}
		path = local
	}
	data, err := readSmallFile(path)
	if err != nil {
		return nil, err
	}
	if !roots.AppendCertsFromPEM(textfile.Decode(data)) {
		return nil, fmt.Errorf("%s holds no PEM certificate", path)
	}
	return &tls.Config{RootCAs: roots, MinVersion: tls.VersionTLS12}, nil
}
