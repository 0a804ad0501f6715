package config

import (
	"errors"
	"fmt"
	"net/url"
	"reflect"
	"slices"
	"strings"

	"github.com/edgeauth/edgeauth/core"
)

// TokenAlgorithms lists the algorithms that can sign or MAC tokens.
func TokenAlgorithms() []core.Algorithm {
	return []core.Algorithm{core.ES256, core.ES384, core.Ed25519, core.RS256, core.PS256, core.HS256}
}

// TokenCiphers lists the algorithms that can encrypt tokens and the keys in them.
func TokenCiphers() []core.Algorithm {
	return []core.Algorithm{core.AESCCM, core.AESCCM128, core.AESCCM256, core.A128GCM, core.A256GCM}
}

// check returns all faults at once, so that the operator does not have to find them one by one.
func (c *Config) check() error {
	_, routesErr := c.GatewayRoutes()
	faults := []error{
		checkIssuer(c.Issuer),
		c.Listen.check(),
		checkNumbers("limits", c.Limits),
		checkNumbers("tokens", c.Tokens),
		checkNumbers("dpop", c.DPoP),
		CheckChoice("tokens.algorithm", c.Tokens.Algorithm, TokenAlgorithms()),
		CheckChoice("tokens.cipher", c.Tokens.Cipher, TokenCiphers()),
		routesErr,
		c.checkCluster(),
		checkNumbers("audit", c.Audit),
		c.Keys.PublishAhead.check("keys.publish_ahead"),
	}
	if c.Keys.RotateEvery.invalid != Off {
		faults = append(faults, c.Keys.RotateEvery.check("keys.rotate_every"))
	}
	if (c.TLS.CertFile == "") != (c.TLS.KeyFile == "") {
		faults = append(faults, errors.New("tls.cert_file and tls.key_file go together"))
	}
	for _, public := range c.HTTP.PublicURLs {
		faults = append(faults, checkBaseURL("http.public_urls", public, "https", "http"))
	}
	if c.Resource.TokenURL != "" {
		faults = append(faults, checkBaseURL("resource.token_url", c.Resource.TokenURL, "https", "coaps", "coap"))
	}
	if !c.AuthorizationServer.Enabled && len(c.Resource.Issuers) == 0 {
		const problem = "with the authorization server off, the node needs a [[resource.issuer]] to trust"
		faults = append(faults, errors.New(problem))
	}
	return errors.Join(faults...)
}

// CheckChoice refuses a value that is not among the choices.
func CheckChoice[T ~string](name string, value T, choices []T) error {
	if !slices.Contains(choices, value) {
		return fmt.Errorf("%s is %q, and must be one of %v", name, value, choices)
	}
	return nil
}

// checkIssuer follows RFC 8414 §2. Empty selects the default.
func checkIssuer(issuer string) error {
	if issuer == "" {
		return nil
	}
	return checkBaseURL("issuer", issuer, "https")
}

func checkBaseURL(name, text string, schemes ...string) error {
	isForbidden := func(r rune) bool { return r == '?' || r == '#' || r <= ' ' || r > '~' }
	u, err := url.Parse(text)
	isWellFormed := err == nil && slices.Contains(schemes, u.Scheme) && u.Hostname() != "" && u.User == nil
	if !isWellFormed || strings.ContainsFunc(text, isForbidden) {
		const format = "%s is %q, and must be an %s URL in ASCII without user, query or fragment"
		return fmt.Errorf(format, name, text, strings.Join(schemes, " or "))
	}
	return nil
}

// checkNumbers checks every number and duration of a table. A zero would otherwise silently mean
// the default, or no limit.
func checkNumbers[Table any](name string, table Table) error {
	for field, value := range reflect.ValueOf(table).Fields() {
		key := name + "." + field.Tag.Get("toml")
		if value.CanInt() && value.Int() < 1 {
			return fmt.Errorf("%s is %d, and must be 1 or more", key, value.Int())
		}
		d, _ := reflect.TypeAssert[duration](value)
		if err := d.check(key); err != nil {
			return err
		}
	}
	return nil
}
