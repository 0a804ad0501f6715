package issuer

import (
	"net/url"
	"slices"
	"strings"
	"unicode"

	"github.com/edgeauth/edgeauth/core"
)

const maxTextBytes = 512

var authMethods = []core.AuthMethod{
	core.Public,
	core.SecretBasic,
	core.SecretPost,
	core.SecretJWT,
	core.PrivateKeyJWT,
	core.SAMLAuth,
	core.TLSClientAuth,
	core.SelfSignedTLSClientAuth,
}

// CheckClient refuses a registration whose grants, authentication and
// redirect URIs do not fit together, or whose texts could mislead a reader.
func CheckClient(client *core.Client) error {
	for _, grant := range client.Grants {
		if handlerOf(grant) == nil {
			return badMetadata("the grant %.60q is not supported", grant)
		}
	}
	if err := checkAuthMethod(client); err != nil {
		return err
	}
	if err := checkGrantRequirements(client); err != nil {
		return err
	}
	for _, uri := range client.RedirectURIs {
		if err := checkRedirectURI(uri); err != nil {
			return err
		}
	}
	for _, text := range client.Texts {
		if err := checkText(text); err != nil {
			return err
		}
	}
	return nil
}

func checkAuthMethod(client *core.Client) error {
	hasKeys := client.Key != nil || client.KeySetURL != ""
	usesAssertions := client.Auth == core.PrivateKeyJWT || client.Auth == core.SAMLAuth
	switch {
	case client.Auth != "" && !slices.Contains(authMethods, client.Auth):
		return badMetadata("the authentication method %.60q is not supported", client.Auth)
	case client.Auth == core.Public && slices.Contains(client.Grants, core.ClientCredentials): // RFC 6749 §4.4
		return badMetadata("a public client cannot have the grant client_credentials")
	case usesAssertions && !hasKeys && client.AssertedBy == "":
		return badMetadata("%s needs the client's keys, or the URL of its JWK Set", client.Auth)
	case client.AssertedBy != "" && !usesAssertions:
		const hint = "a client that an issuer vouches for authenticates with an assertion, not with %s"
		return badMetadata(hint, client.Auth)
	case client.RequireSigned && !hasKeys && !client.Auth.HasSecret():
		return badMetadata("signed requests need the client's keys, or the URL of its JWK Set")
	}
	return nil
}

// checkGrantRequirements checks what particular grants demand of a client.
func checkGrantRequirements(client *core.Client) error {
	hasRegisteredJWT := slices.Contains(client.Grants, core.RegisteredJWT)
	bindsByJWK := slices.Contains([]core.ConfirmationMethod{"", core.ByKey, core.ByKeySet}, client.Confirmation)
	if hasRegisteredJWT && (client.RequireDPoP || !bindsByJWK) {
		return badMetadata("a Registered JWT is confirmed by jwk or jku, and not by DPoP")
	}
	redirects := hasRegisteredJWT || slices.Contains(client.Grants, core.AuthorizationCode)
	if redirects && len(client.RedirectURIs) == 0 {
		const hint = "the grants authorization_code and jwt-registered need a redirect URI"
		return core.Refuse(core.InvalidRedirectURI, hint)
	}
	return nil
}

func checkText(text core.ClientText) error {
	isControl := func(r rune) bool { return unicode.In(r, unicode.Cc, unicode.Bidi_Control, unicode.Zl, unicode.Zp) }
	if len(text.Value) > maxTextBytes || strings.ContainsFunc(text.Value, isControl) {
		return badMetadata("%s must have up to %d bytes, and no control characters", text.Name, maxTextBytes)
	}
	if strings.HasSuffix(text.Name, "_uri") && !isWebURL(text.Value) {
		return badMetadata("%s must be an https or http URL", text.Name)
	}
	return nil
}

func isWebURL(text string) bool {
	u, err := url.Parse(text)
	if err != nil {
		return false
	}
	return (u.Scheme == "https" || u.Scheme == "http") && u.Host != ""
}

func badMetadata(format string, args ...any) error {
	return core.Refuse(core.InvalidClientMetadata, format, args...)
}
