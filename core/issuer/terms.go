package issuer

import (
	"context"
	"slices"

	"github.com/edgeauth/edgeauth/core"
)

// readTerms checks an authorization request. With a refusal, the terms have a RedirectURI only if the
// refusal may be sent there (RFC 6749 §4.1.2.1).
func (i *Issuer) readTerms(
	ctx context.Context, client *core.Client, request *core.AuthorizationRequest,
) (core.Terms, error) {
	isSigned := request.Object != nil
	if isSigned {
		signed, err := i.openRequestObject(ctx, client, request)
		if err != nil {
			return core.Terms{}, err
		}
		request = signed
	}
	if len(request.State) > maxStateBytes {
		return core.Terms{}, core.Refuse(core.InvalidRequest, "state has more than %d bytes", maxStateBytes)
	}
	redirectURI, err := chooseRedirectURI(client, request.RedirectURI)
	if err != nil {
		return core.Terms{}, err
	}
	terms := core.Terms{
		ClientID:        client.ID,
		ClientSeed:      client.Seed,
		RedirectURI:     redirectURI,
		RedirectImplied: request.RedirectURI == "",
		State:           request.State,
		DPoPKey:         request.DPoPKey,
	}
	switch {
	case client.RequireSigned && !isSigned:
		return terms, core.Refuse(core.InvalidRequest, "this client must send a signed request object")
	case request.ResponseMode != "" && request.ResponseMode != "query":
		return terms, core.Refuse(core.InvalidRequest, "the only response_mode is query")
	case request.DPoPKey != "" && !isSHA256(request.DPoPKey):
		return terms, core.Refuse(core.InvalidRequest, "dpop_jkt must be a SHA-256 thumbprint as base64url")
	}
	if err := i.readResponseType(ctx, client, request, &terms); err != nil {
		return terms, err
	}
	terms.Allowed, err = i.askedFor(ctx, client, request)
	return terms, err
}

// readResponseType adds to terms what is particular to the request's response_type.
func (i *Issuer) readResponseType(
	ctx context.Context, client *core.Client, request *core.AuthorizationRequest, terms *core.Terms,
) (err error) {
	switch request.ResponseType {
	case "":
		return core.Refuse(core.InvalidRequest, "response_type is missing")
	case responseRegistered:
		return i.readRegisteredTerms(ctx, client, request, terms)
	case "code":
		if err := i.checkGrantType(client, core.AuthorizationCode); err != nil {
			return err
		}
		terms.Challenge, err = readChallenge(client, request)
		return err
	}
	const hint = "response_type %.30q is not supported; use code"
	return core.Refuse(core.UnsupportedResponseType, hint, request.ResponseType)
}

// askedFor returns the part of a client's permissions that a request names. One
// consent can cover several audiences, though each token serves one (RFC 8707 §2.2).
func (i *Issuer) askedFor(
	ctx context.Context, client *core.Client, request *core.AuthorizationRequest,
) ([]core.Allowance, error) {
	names, err := i.namedAudiences(ctx, client.Allowed, request.Audiences, request.Resources)
	if err != nil {
		return nil, err
	}
	for _, name := range names {
		if indexOf(client.Allowed, name) < 0 {
			return nil, forbiddenTarget(name)
		}
	}
	asked := slices.Clone(client.Allowed)
	if len(names) > 0 {
		asked = slices.DeleteFunc(asked, func(a core.Allowance) bool { return !slices.Contains(names, a.Audience) })
	}
	scope, err := core.ParseScope(request.Scope)
	if err != nil {
		return nil, core.Refuse(core.InvalidScope, "%v", err)
	}
	most := core.AllRights(asked)
	scope, err = withoutOfflineAccess(scope, most)
	if err != nil {
		return nil, err
	}
	if !most.Covers(scope) {
		const hint = "scope %.60q is more than the client may have, which is %q"
		return nil, core.Refuse(core.InvalidScope, hint, request.Scope, most.String())
	}
	if len(scope) > 0 {
		asked = core.Within(asked, scope)
	}
	return asked, nil
}
