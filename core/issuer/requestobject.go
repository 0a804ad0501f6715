package issuer

import (
	"context"
	"errors"

	"github.com/edgeauth/edgeauth/core"
)

// openRequestObject returns the parameters of a signed request, which replace those around it (RFC 9101 §6).
func (i *Issuer) openRequestObject(
	ctx context.Context, client *core.Client, outer *core.AuthorizationRequest,
) (*core.AuthorizationRequest, error) {
	const code = core.InvalidRequestObject
	if outer.ByReference {
		if err := i.checkRateLimit(outer.Origin); err != nil {
			return nil, err
		}
	}
	object, err := outer.Object(ctx)
	if err != nil {
		return nil, err
	}
	keys := append(client.Keys(), i.secretKeysOf(client)...)
	signed, err := i.openAssertion(ctx, object.Sealed, keys, client.KeySetURL, code)
	if errors.Is(err, core.ErrOtherKey) {
		return nil, core.Refuse(code, "the request object is not signed by a key of this client")
	}
	if err != nil {
		return nil, err
	}
	namesOtherIssuer := signed.Issuer != "" && signed.Issuer != client.ID
	switch {
	case !hasType(signed, "oauth-authz-req+jwt"):
		return nil, core.Refuse(code, "the request object's typ is %.40q, and must be oauth-authz-req+jwt", signed.Type)
	case object.Request.ClientID != client.ID || namesOtherIssuer:
		return nil, core.Refuse(code, "the request object's client_id, and iss if it has one, must be %q", client.ID)
	case signed.Subject == client.ID: // §10.8
		const hint = "the request object's sub must not be the client's ID, or it could authenticate the client"
		return nil, core.Refuse(code, hint)
	case len(signed.Audiences) > 0 && !isAddressedTo(signed, i.ownNames()):
		return nil, core.Refuse(code, "the request object's aud must be %s", i.config.URL)
	}
	return object.Request, i.checkDates("request object", signed.NotBefore, signed.Expires, code)
}
