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
	core.Public, core.SecretBasic, core.SecretPost, core.SecretJWT, core.PrivateKeyJWT, core.SAMLAuth, core.TLSClientAuth, core.SelfSignedTLSClientAuth,
}

// CheckClient refuses a registration whose grants, authentication and
// redirect URIs do not fit together, or whose texts could mislead a reader.
func CheckClient(client *core.Client) error {
	has := func(grant core.GrantType) bool { return slices.Contains(client.Grants, grant) }
	hasKeys, asserts := client.Key != nil || client.KeySetURL != "", client.Auth == core.PrivateKeyJWT || client.Auth == core.SAMLAuth
	if index := slices.IndexFunc(client.Grants, func(grant core.GrantType) bool { return handlerOf(grant) == nil }); index >= 0 {
		return badMetadata("the grant %.60q is not supported", client.Grants[index])
	}
	switch {
	case client.Auth != "" && !slices.Contains(authMethods, client.Auth):
		return badMetadata("the authentication method %.60q is not supported", client.Auth)
	case client.Auth == core.Public && has(core.ClientCredentials): // RFC 6749 §4.4
		return badMetadata("a public client cannot have the grant client_credentials")
	case asserts && !hasKeys && client.AssertedBy == "":
		return badMetadata("%s needs the client's keys, or the URL of its JWK Set", client.Auth)
	case client.AssertedBy != "" && !asserts:
		return badMetadata("a client that an issuer vouches for authenticates with an assertion, not with %s", client.Auth)
	case client.RequireSigned && !hasKeys && !client.Auth.HasSecret():
		return badMetadata("signed requests need the client's keys, or the URL of its JWK Set")
	case has(core.RegisteredJWT) && (client.RequireDPoP || !slices.Contains([]core.ConfirmationMethod{"", core.ByKey, core.ByKeySet}, client.Confirmation)):
		return badMetadata("a Registered JWT is confirmed by jwk or jku, and not by DPoP")
	case len(client.RedirectURIs) == 0 && (has(core.AuthorizationCode) || has(core.RegisteredJWT)):
		return core.Refuse(core.InvalidRedirectURI, "the grants authorization_code and jwt-registered need a redirect URI")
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

func checkText(text core.ClientText) error {
	steersLayout := func(r rune) bool { return unicode.In(r, unicode.Cc, unicode.Bidi_Control, unicode.Zl, unicode.Zp) }
	if len(text.Value) > maxTextBytes || strings.ContainsFunc(text.Value, steersLayout) {
		return badMetadata("%s must have up to %d bytes, and no control characters", text.Name, maxTextBytes)
	}
	if u, err := url.Parse(text.Value); strings.HasSuffix(text.Name, "_uri") && (err != nil || u.Scheme != "https" && u.Scheme != "http" || u.Host == "") {
		return badMetadata("%s must be an https or http URL", text.Name)
	}
	return nil
}

func badMetadata(format string, args ...any) error {
	return core.Refuse(core.InvalidClientMetadata, format, args...)
}
