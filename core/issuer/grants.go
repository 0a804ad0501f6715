package issuer

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/edgeauth/edgeauth/core"
)

// A grantHandler checks what is particular to one grant type, and returns the most that the token
// may say. The client is already authenticated. The handler must not consume the grant: it leaves
// that to authorization.commit.
type grantHandler func(*Issuer, context.Context, *call) (authorization, error)

// grants is the only list of grant types. The token endpoint, the server's metadata, the checks of
// a client and the names that an operator can type all follow from it.
var grants = []struct {
	grantType core.GrantType
	handler   grantHandler
}{
	{core.ClientCredentials, (*Issuer).clientCredentials},
	{core.AuthorizationCode, (*Issuer).authorizationCode},
	{core.RefreshToken, (*Issuer).refresh},
	{core.DeviceCode, (*Issuer).deviceCode},
	{core.JWTBearer, (*Issuer).assertionGrant},
	{core.SAMLBearer, (*Issuer).assertionGrant},
	{core.TokenExchange, (*Issuer).exchange},
	{core.RegisteredJWT, (*Issuer).registeredJWT},
}

// handlerOf returns nil for an unknown grant type.
func handlerOf(grantType core.GrantType) grantHandler {
	for _, grant := range grants {
		if grant.grantType == grantType {
			return grant.handler
		}
	}
	return nil
}

// GrantTypes lists the grants that this Issuer supports, sorted.
func (i *Issuer) GrantTypes() []core.GrantType {
	return slices.DeleteFunc(KnownGrants(), func(grantType core.GrantType) bool { return !i.supports(grantType) })
}

// supports reports whether the grant type is known and has what it needs: all but client_credentials need a store.
func (i *Issuer) supports(grantType core.GrantType) bool {
	if i.config.Grants == nil {
		return grantType == core.ClientCredentials
	}
	return handlerOf(grantType) != nil
}

// KnownGrants lists the grants that a client can be registered for, sorted.
func KnownGrants() []core.GrantType {
	var known []core.GrantType
	for _, grant := range grants {
		known = append(known, grant.grantType)
	}
	slices.Sort(known)
	return known
}

// GrantNames lists the known grants as an operator types them, the most common first: a URN is
// shortened to its last word. It is meant for this module's help texts.
func GrantNames() []string {
	var names []string
	for _, grant := range grants {
		names = append(names, shortName(grant.grantType))
	}
	return names
}

// ParseGrant returns the grant that an operator means by name. It accepts the grant type itself or
// the last word of its URN, with dashes or underscores. It is meant for this module's administration.
func ParseGrant(name core.GrantType) (core.GrantType, error) {
	normalize := func(grantType core.GrantType) string { return strings.ReplaceAll(shortName(grantType), "-", "_") }
	for _, grant := range grants {
		if normalize(grant.grantType) == normalize(name) {
			return grant.grantType, nil
		}
	}
	names := GrantNames()
	last := len(names) - 1
	return "", fmt.Errorf("the grant is %q, and must be %s or %s", name, strings.Join(names[:last], ", "), names[last])
}

func shortName(grantType core.GrantType) string {
	return strings.TrimPrefix(string(grantType), "urn:ietf:params:oauth:grant-type:")
}

// checkGrantType refuses a grant type that the server does not support, or that the client may not use.
func (i *Issuer) checkGrantType(client *core.Client, grantType core.GrantType) error {
	switch {
	case grantType == "":
		return core.Refuse(core.InvalidRequest, "grant_type is missing")
	case !i.supports(grantType):
		const hint = "grant_type %.60q is not supported; the server's metadata lists those that are"
		return core.Refuse(core.UnsupportedGrantType, hint, grantType)
	case !slices.Contains(client.Grants, grantType):
		return core.Refuse(core.UnauthorizedClient, "this client may not use the %s grant", grantType)
	}
	return nil
}
