package main

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/hex"
	"errors"
	"fmt"
	"net/url"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/client"
	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/keyfile"
)

// clientFlags say who makes a request, and where it gets its token.
type clientFlags struct {
	config                             client.Config
	credentials                        edgeauth.Credentials
	credentialsFile, keyFile, scope    string
	caFiles                            []string
	certificateFile, decryptionKeyFile string
}

func (f *clientFlags) register(command *cobra.Command) {
	flags := command.Flags()
	flags.StringVarP(&f.credentialsFile, "credentials", "c", "", "`file` that \"client add --json\" wrote")
	flags.StringVar(&f.credentials.ClientID, "client-id", "", "the client's `ID`, in place of --credentials")
	flags.StringVar(&f.credentials.ClientSecret, "client-secret", "", "its `secret` (default $EDGEAUTH_CLIENT_SECRET, which other users cannot see)")
	flags.StringVar(&f.credentials.PSKHex, "psk-hex", "", "its PSK in `hex` (default $EDGEAUTH_PSK_HEX)")
	flags.StringVar(&f.config.Issuer, "issuer", "", "https `URL` of the issuer (default: the node of --dir)")
	flags.StringVar(&f.config.CoAPTokenURL, "token-url", "", "coaps or coap `URL` of the token endpoint (default: the node of --dir, else the server asked)")
	flags.StringVar(&f.config.AuthzInfoURL, "authz-info", "", "coap `URL` to post the token to (default: in the handshake, or to the server's port 5683)")
	flags.StringVar(&f.config.Audience, "audience", "", "`name` of the resource server (default: the client's only one)")
	flags.StringVar(&f.config.Resource, "resource", "", "`URI` of the resource server, in place of --audience")
	flags.StringVar(&f.scope, "scope", "", "`scopes` to ask for (default: all that the client may have)")
	flags.StringVar((*string)(&f.config.Proof), "proof", "", "`kind` of proof over HTTP: dpop, pop, jpop, mtls or bearer (default dpop)")
	flags.StringVar(&f.keyFile, "key", "", "`file` with the private key of the proofs, of --cert, or of DTLS (default: a fresh one)")
	flags.StringVar((*string)(&f.config.Algorithm), "algorithm", "", "`name` of the fresh key's algorithm (default ES256 for dpop, else HS256)")
	flags.StringVar(&f.certificateFile, "cert", "", "`file` with the client's TLS certificate and its chain")
	flags.StringVar(&f.decryptionKeyFile, "decryption-key", "", "`file` with the private half of the client's encryption key")
	flags.BoolVar(&f.config.BindChannel, "bind-channel", false, "tie the proof to its TLS connection")
	flags.StringVar((*string)(&f.config.Carrier), "carrier", "", "`place` of a signed request: header, query or form (default header)")
	flags.StringArrayVar(&f.caFiles, "ca", nil, "PEM `file` of CAs to trust (repeatable; default: the system's, and ca.pem of --dir)")
}

func (a *app) newClient(ctx context.Context, f *clientFlags, target *url.URL) (*client.Client, error) {
	config := f.config
	err := f.readCredentials(&config)
	if err == nil {
		err = a.findIssuer(ctx, &config, target)
	}
	if err == nil {
		config.Scope, err = core.ParseScope(strings.ReplaceAll(f.scope, ",", " "))
	}
	if err == nil {
		config.TLS, err = a.trustCA(f.caFiles...)
	}
	if err == nil {
		err = f.readKeys(&config)
	}
	if err != nil {
		return nil, err
	}
	if config.Proof == core.DTLS && target.Scheme == "coaps" || config.Proof == core.OSCORE && target.Scheme == "coap" {
		config.Proof = "" // it is the only kind there
	}
	if target.Scheme == "coap" && config.Key != nil && f.certificateFile == "" {
		return nil, usagef("OSCORE takes no --key; use a coaps URL for that")
	}
	if target.Scheme == "coaps" && f.certificateFile == "" {
		config.DTLSKey = config.Key
	}
	requester, err := client.New(config)
	if err != nil {
		return nil, usageError{err}
	}
	return requester, nil
}

func (f *clientFlags) readKeys(config *client.Config) (err error) {
	if f.decryptionKeyFile != "" {
		if config.DecryptionKey, err = keyfile.Read(f.decryptionKeyFile); err != nil {
			return err
		}
		if config.DecryptionKey, err = keyfile.ForEncryption(config.DecryptionKey); err != nil {
			return err
		}
	}
	if f.keyFile != "" {
		config.Key, err = keyfile.Read(f.keyFile)
	}
	if err != nil || f.certificateFile == "" {
		return err
	}
	chain, err := keyfile.ReadCertificates(f.certificateFile)
	if err != nil {
		return err
	}
	if certified, _ := core.NewPublicKey("", "", chain[0].PublicKey); !certified.Equal(config.Key) {
		return usagef("--cert needs the private key of its first certificate in --key")
	}
	shown := tls.Certificate{PrivateKey: config.Key.Signer()}
	for _, certificate := range chain {
		shown.Certificate = append(shown.Certificate, certificate.Raw)
	}
	config.TLS.Certificates = []tls.Certificate{shown}
	return nil
}

func (f *clientFlags) readCredentials(config *client.Config) (err error) {
	var stored edgeauth.Credentials
	if f.credentialsFile != "" {
		if err := keyfile.ReadJSON(f.credentialsFile, &stored); err != nil {
			return fmt.Errorf("%w; it must be what \"client add --json\" printed", err)
		}
	}
	config.ClientID = cmp.Or(f.credentials.ClientID, stored.ClientID)
	config.ClientSecret = cmp.Or(f.credentials.ClientSecret, stored.ClientSecret, os.Getenv("EDGEAUTH_CLIENT_SECRET"))
	if config.PSK, err = hex.DecodeString(cmp.Or(f.credentials.PSKHex, stored.PSKHex, os.Getenv("EDGEAUTH_PSK_HEX"))); err != nil {
		return errors.New("the PSK is not hex")
	}
	if config.ClientID == "" || config.ClientSecret == "" && len(config.PSK) == 0 && f.certificateFile == "" {
		return usagef("name the client with --credentials, or with --client-id and its secret, PSK or certificate")
	}
	return nil
}

// findIssuer never guesses where to send a secret. A PSK is not sent, so the
// server that was asked may stand in as the token endpoint.
func (a *app) findIssuer(ctx context.Context, config *client.Config, target *url.URL) error {
	if a.isSetUp() && config.Issuer == "" && config.CoAPTokenURL == "" {
		err := a.withAdmin(func(admin *edgeauth.Admin) error {
			at, err := admin.Addresses(ctx)
			if at.ResourceOnly {
				return err
			}
			if config.Issuer = at.Issuer; at.CoAPS != "" {
				config.CoAPTokenURL = "coaps://" + dialable(at.CoAPS) + "/token"
			}
			if at.CoAP != "" && (at.CoAPS == "" || target.Scheme == "coap") {
				config.CoAPTokenURL = "coap://" + dialable(at.CoAP) + "/token"
			}
			if at.CoAP != "" && target.Scheme == "coaps" && target.Host == dialable(at.CoAPS) {
				config.AuthzInfoURL = cmp.Or(config.AuthzInfoURL, "coap://"+dialable(at.CoAP)+"/authz-info")
			}
			return err
		})
		if err != nil {
			return err
		}
	}
	if overCoAP := strings.HasPrefix(target.Scheme, "coap"); !overCoAP && config.Issuer == "" {
		dir, _ := a.dir()
		return usagef("there is no issuing node in %s; name the issuer with --issuer, or another directory with --dir", dir)
	} else if overCoAP && config.CoAPTokenURL == "" && (config.Issuer == "" || config.ClientSecret == "") {
		config.CoAPTokenURL = target.Scheme + "://" + target.Host + "/token"
	}
	return nil
}

func (a *app) trustCA(paths ...string) (config *tls.Config, err error) {
	config = &tls.Config{MinVersion: tls.VersionTLS12}
	if len(paths) > 0 {
		config.RootCAs, err = keyfile.ReadPool(paths...)
		return config, err
	}
	local, found := a.localFile("ca.pem")
	if !found {
		return config, nil
	}
	if config.RootCAs, err = x509.SystemCertPool(); err != nil {
		config.RootCAs = x509.NewCertPool()
	}
	authorities, err := keyfile.ReadCertificates(local)
	for _, authority := range authorities {
		config.RootCAs.AddCert(authority)
	}
	return config, err
}
