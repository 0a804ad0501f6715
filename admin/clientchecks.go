package admin

import (
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"slices"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/assemble"
	"github.com/edgeauth/edgeauth/internal/clientcert"
	"github.com/edgeauth/edgeauth/internal/config"
	"github.com/edgeauth/edgeauth/internal/statedir"
)

var confirmations = []core.ConfirmationMethod{
	core.ByKey, core.ByWrappedKey, core.ByThumbprint, core.ByKeyID,
	core.ByKeySet, core.ByClientID, core.ByCertificate, core.ByName,
}

// confirmationAliases are the names in a CWT, and Jpop's spellings.
var confirmationAliases = map[core.ConfirmationMethod]core.ConfirmationMethod{
	"COSE_Key":           core.ByKey,
	"Encrypted_COSE_Key": core.ByWrappedKey,
	"ckt":                core.ByThumbprint,
	"jwkt#s256":          core.ByThumbprint,
	"x5t#s256":           core.ByCertificate,
	"x5t":                core.ByCertificate,
}

// checkOptions returns the faults of those options that depend on the node's configuration and state.
func (s *service) checkOptions(ctx context.Context, client *core.Client) error {
	return errors.Join(
		s.checkAuth(ctx, client),
		s.checkKeySetURL(client.KeySetURL),
		checkEncoding(client.Format, client.Profile),
		checkBearer(client),
	)
}

// checkBearer refuses AllowBearer for a client that could never get a bearer token by it.
func checkBearer(client *core.Client) error {
	switch {
	case !client.AllowBearer:
		return nil
	case client.RequireDPoP || client.Confirmation != "":
		return errors.New("a client that must use DPoP or a confirmation cannot have bearer tokens")
	case !slices.Contains(client.Audiences(), config.Audience):
		return fmt.Errorf("a client can have bearer tokens only for %q, so allow that audience", config.Audience)
	}
	return nil
}

// authOf infers the method from what the registration has for one.
func authOf(client Client) core.AuthMethod {
	switch {
	case client.Auth == "saml2-bearer":
		return core.SAMLAuth
	case client.Auth != "":
		return client.Auth
	case client.AssertedBy != "":
		return core.PrivateKeyJWT
	case client.TLSSubject != "":
		return core.TLSClientAuth
	case client.Certificate != nil:
		return core.SelfSignedTLSClientAuth
	}
	return ""
}

func (s *service) checkAuth(ctx context.Context, client *core.Client) error {
	if err := s.checkAssertedBy(ctx, client); err != nil {
		return err
	}
	switch client.Auth {
	case core.TLSClientAuth:
		if client.Certificate != nil {
			return errors.New("a client authenticates by a subject or by a certificate, not by both")
		}
		return errors.Join(clientcert.CheckSubject(client.TLSSubject), s.needClientCAs(string(client.Auth)))
	case core.SelfSignedTLSClientAuth:
		if client.TLSSubject != "" || client.Certificate == nil && client.KeySetURL == "" {
			return fmt.Errorf("%s needs a certificate or a JWK Set URL, and no subject", client.Auth)
		}
		if _, err := x509.ParseCertificate(client.Certificate); err != nil && client.Certificate != nil {
			return fmt.Errorf("the certificate: %w", err)
		}
	}
	return nil
}

// checkAssertedBy refuses a client that its issuer could never authenticate.
func (s *service) checkAssertedBy(ctx context.Context, client *core.Client) error {
	if client.AssertedBy == "" {
		return nil
	}
	trusted, err := s.Store.TrustedIssuer(ctx, client.AssertedBy)
	switch {
	case err != nil:
		return err
	case !trusted.IsFor(core.ForClients):
		return fmt.Errorf("%s is trusted only for %s", trusted.Name, trusted.Only)
	case !trusted.Admits(client.ID):
		return fmt.Errorf("%q matches no subject pattern of %s: %q", client.ID, trusted.Name, trusted.Subjects)
	}
	return nil
}

func (s *service) needClientCAs(what string) error {
	if len(s.Config.MTLS.ClientCAFiles) == 0 {
		return fmt.Errorf("%s needs mtls.client_ca_files in %s", what, s.Path(statedir.ConfigFile))
	}
	return nil
}

func (s *service) checkKeySetURL(url string) error {
	if url == "" {
		return nil
	}
	sets, err := assemble.NewKeySets(s.Dir, s.Config)
	if err != nil {
		return err
	}
	if err := sets.Check(url); err != nil {
		return fmt.Errorf("the JWK Set URL: %w; see fetch.origins in %s", err, s.Path(statedir.ConfigFile))
	}
	return nil
}

// checkConfirmation refuses now what every token request would be refused for.
func (s *service) checkConfirmation(client *core.Client) error {
	method := client.Confirmation
	isOnlyInJWTs := method == core.ByKeySet || method == core.ByClientID || method == core.ByName
	needsOtherProof := method == core.ByWrappedKey || method == core.ByCertificate || method == core.ByName
	switch {
	case client.Format == core.CWT && isOnlyInJWTs:
		return fmt.Errorf("a CWT cannot express the confirmation %s", method)
	case client.RequireDPoP && needsOtherProof:
		return fmt.Errorf("the confirmation %s rules out DPoP", method)
	case method == core.ByKeySet && client.KeySetURL == "":
		return errors.New("the confirmation jku needs a JWK Set URL")
	case method == core.ByClientID && client.Key == nil && client.KeySetURL == "":
		return errors.New("the confirmation cid needs a key or a JWK Set URL")
	case method == core.ByName:
		return s.needClientCAs("the confirmation dn")
	}
	return checkOptional("the confirmation", method, confirmations)
}
