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
	"github.com/edgeauth/edgeauth/admin"
	"github.com/edgeauth/edgeauth/client"
	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/keyfile"
)

// clientFlags say who makes a request, and where it gets its token.
type clientFlags struct {
	config                             client.Config
	credentials                        admin.Credentials
	credentialsFile, keyFile, scope    string
	caFiles                            []string
	certificateFile, decryptionKeyFile string
}

func (f *clientFlags) register(command *cobra.Command) {
	flags := command.Flags()
	flags.StringVarP(&f.credentialsFile, "credentials", "c", "", "`file` that \"client add --json\" wrote")
	flags.StringVar(&f.credentials.ClientID, "client-id", "", "the client's `ID`, in place of --credentials")
	flags.StringVar(&f.credentials.ClientSecret, "client-secret", "",
		"its `secret` (default $EDGEAUTH_CLIENT_SECRET, which other users cannot see)")
	flags.StringVar(&f.credentials.PSKHex, "psk-hex", "", "its PSK in `hex` (default $EDGEAUTH_PSK_HEX)")
	flags.StringVar(&f.config.Issuer, "issuer", "", "https `URL` of the issuer (default: the node of --dir)")
	flags.StringVar(&f.config.CoAPTokenURL, "token-url", "",
		"coaps or coap `URL` of the token endpoint (default: the node of --dir, otherwise the server of the request)")
	flags.StringVar(&f.config.AuthzInfoURL, "authz-info", "",
		"coap `URL` to post the token to (default: in the handshake, or to the server's port 5683)")
	flags.StringVar(&f.config.Audience, "audience", "",
		"`name` of the resource server (default: the client's only one)")
	flags.StringVar(&f.config.Resource, "resource", "", "`URI` of the resource server, in place of --audience")
	flags.StringVar(&f.scope, "scope", "", "`scopes` to ask for (default: all that the client may have)")
	flags.StringVar((*string)(&f.config.Proof), "proof", "",
		fmt.Sprintf("`kind` of proof over HTTP, one of %s (default dpop)", client.ProofKinds()))
	flags.StringVar(&f.keyFile, "key", "",
		"`file` with the private key of the proofs, of --cert, or of DTLS (default: a new key)")
	flags.StringVar((*string)(&f.config.Algorithm), "algorithm", "",
		"`name` of the new key's algorithm (default ES256 for dpop, otherwise HS256)")
	flags.StringVar(&f.certificateFile, "cert", "", "`file` with the client's TLS certificate and its chain")
	flags.StringVar(&f.decryptionKeyFile, "decryption-key", "",
		"`file` with the client's private encryption key")
	flags.BoolVar(&f.config.BindChannel, "bind-channel", false, "bind the proof to its TLS connection")
	flags.StringVar((*string)(&f.config.Carrier), "carrier", "",
		"`place` of a signed request: header, query or form (default header)")
	flags.StringArrayVar(&f.caFiles, "ca", nil,
		"PEM `file` of CAs to trust (repeatable; default: the system's, and ca.pem of --dir)")
}

func (a *app) newClient(ctx context.Context, f *clientFlags, target *url.URL) (*client.Client, error) {
	config := f.config
	if err := f.readCredentials(&config); err != nil {
		return nil, err
	}
	if err := a.findIssuer(ctx, &config, target); err != nil {
		return nil, err
	}
	var err error
	if config.Scope, err = core.ParseScope(strings.ReplaceAll(f.scope, ",", " ")); err != nil {
		return nil, err
	}
	if config.TLS, err = a.trustCA(f.caFiles...); err != nil {
		return nil, err
	}
	if err := f.readKeys(&config); err != nil {
		return nil, err
	}
	if config.Proof == core.DTLS && target.Scheme == "coaps" || config.Proof == core.OSCORE && target.Scheme == "coap" {
		config.Proof = "" // the scheme implies it, and Proof is only for HTTP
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
		if config.Key, err = keyfile.Read(f.keyFile); err != nil {
			return err
		}
	}
	if f.certificateFile == "" {
		return nil
	}
	chain, err := keyfile.ReadCertificates(f.certificateFile)
	if err != nil {
		return err
	}
	certified, _ := core.NewPublicKey("", "", chain[0].PublicKey) // nil if unsupported, and then equal to no key
	if !certified.Equal(config.Key) {
		return usagef("--cert needs the private key of its first certificate in --key")
	}
	presented := tls.Certificate{PrivateKey: config.Key.Signer()}
	for _, certificate := range chain {
		presented.Certificate = append(presented.Certificate, certificate.Raw)
	}
	config.TLS.Certificates = []tls.Certificate{presented}
	return nil
}

func (f *clientFlags) readCredentials(config *client.Config) (err error) {
	var stored admin.Credentials
	if f.credentialsFile != "" {
		if err := keyfile.ReadJSON(f.credentialsFile, &stored); err != nil {
			return fmt.Errorf("%w; it must be what \"client add --json\" printed", err)
		}
	}
	config.ClientID = cmp.Or(f.credentials.ClientID, stored.ClientID)
	config.ClientSecret = cmp.Or(f.credentials.ClientSecret, stored.ClientSecret, os.Getenv("EDGEAUTH_CLIENT_SECRET"))
	pskHex := cmp.Or(f.credentials.PSKHex, stored.PSKHex, os.Getenv("EDGEAUTH_PSK_HEX"))
	if config.PSK, err = hex.DecodeString(pskHex); err != nil {
		return errors.New("the PSK is not hex")
	}
	canAuthenticate := config.ClientSecret != "" || len(config.PSK) > 0 || f.certificateFile != ""
	if config.ClientID == "" || !canAuthenticate {
		return usagef("name the client with --credentials, or with --client-id and its secret, PSK or certificate")
	}
	return nil
}

// findIssuer fills in the token endpoints that the flags leave open, from the node in the state directory.
// It never guesses where to send a client secret. A PSK is not sent, so over CoAP the target server may be tried as
// the token endpoint.
func (a *app) findIssuer(ctx context.Context, config *client.Config, target *url.URL) error {
	if a.isSetUp() && config.Issuer == "" && config.CoAPTokenURL == "" {
		err := a.withAdmin(func(node *admin.Admin) error {
			at, err := node.Addresses(ctx)
			if err != nil {
				return err
			}
			useLocalIssuer(config, at, target)
			return nil
		})
		if err != nil {
			return err
		}
	}
	overCoAP := strings.HasPrefix(target.Scheme, "coap")
	if !overCoAP && config.Issuer == "" {
		dir, _ := a.dir()
		return usagef("there is no issuing node in %s; name the issuer with --issuer, or another directory with --dir",
			dir)
	}
	canUseHTTPS := config.Issuer != "" && config.ClientSecret != ""
	if overCoAP && config.CoAPTokenURL == "" && !canUseHTTPS {
		config.CoAPTokenURL = target.Scheme + "://" + target.Host + "/token"
	}
	return nil
}

// useLocalIssuer points config at the node with the given addresses, unless that node issues no tokens.
func useLocalIssuer(config *client.Config, at edgeauth.Addresses, target *url.URL) {
	if at.ResourceOnly {
		return
	}
	config.Issuer = at.Issuer
	if at.CoAPS != "" {
		config.CoAPTokenURL = "coaps://" + dialable(at.CoAPS) + "/token"
	}
	if at.CoAP == "" {
		return
	}
	if at.CoAPS == "" || target.Scheme == "coap" {
		config.CoAPTokenURL = "coap://" + dialable(at.CoAP) + "/token"
	}
	if target.Scheme == "coaps" && target.Host == dialable(at.CoAPS) {
		config.AuthzInfoURL = cmp.Or(config.AuthzInfoURL, "coap://"+dialable(at.CoAP)+"/authz-info")
	}
}

// trustCA returns a TLS configuration that trusts the CAs in the given files. Without files, it trusts the system's CAs
// and the ca.pem of the state directory.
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
