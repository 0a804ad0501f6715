package issuer

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/edgeauth/edgeauth/core"
)

// chooseTarget settles the one resource server that the token is for, and its scope.
func (i *Issuer) chooseTarget(
	ctx context.Context, granted *authorization, request *core.TokenRequest,
) (*core.Resource, core.Scope, error) {
	allowed := granted.allowed
	audience, err := i.requestedAudience(ctx, granted, request)
	if err != nil {
		return nil, nil, err
	}
	index := indexOf(allowed, audience)
	if index < 0 {
		return nil, nil, forbiddenTarget(audience)
	}
	resource, err := i.config.Resources.Resource(ctx, audience)
	if err != nil {
		return nil, nil, lookupFailure(err, audience)
	}
	most := allowed[index].Scope
	if len(request.Scope) == 0 {
		return resource, most, nil
	}
	scope, err := withoutOfflineAccess(request.Scope, most)
	if err != nil {
		return nil, nil, err
	}
	for _, wanted := range scope {
		if !slices.Contains(most, wanted) {
			const hint = "scope %.40q is not allowed at %q; the client may have %q"
			return nil, nil, core.Refuse(core.InvalidScope, hint, wanted, audience, most.String())
		}
	}
	return resource, scope, nil
}

// namedAudiences returns audiences, followed by the audience of each resource indicator.
func (i *Issuer) namedAudiences(
	ctx context.Context, allowed []core.Allowance, audiences, resources []string,
) ([]string, error) {
	names := slices.Clone(audiences)
	for _, uri := range resources {
		name, err := i.audienceAt(ctx, allowed, uri)
		if err != nil {
			return nil, err
		}
		names = append(names, name)
	}
	return names, nil
}

// requestedAudience returns the one audience that the request names, or the default if it names none.
func (i *Issuer) requestedAudience(
	ctx context.Context, granted *authorization, request *core.TokenRequest,
) (string, error) {
	allowed := granted.allowed
	names, err := i.namedAudiences(ctx, allowed, request.Audiences, request.Resources)
	if err != nil {
		return "", err
	}
	if request.Aud != "" {
		name, err := i.audienceOfAud(ctx, allowed, request.Aud)
		if err != nil {
			return "", err
		}
		names = append(names, name)
	}
	names = slices.Compact(names)
	switch {
	case len(names) == 1:
		return names[0], nil
	case len(names) > 1:
		return "", core.Refuse(core.InvalidTarget, "a token serves one resource server, and the request names several")
	case indexOf(allowed, granted.usualAudience) >= 0:
		return granted.usualAudience, nil
	case len(allowed) == 1:
		return allowed[0].Audience, nil
	}
	const hint = "the client has %d audiences; name one with audience or resource"
	return "", core.Refuse(core.InvalidTarget, hint, len(allowed))
}

func isResourceIndicator(uri string) bool {
	parsed, err := url.Parse(uri)
	if err != nil {
		return false
	}
	return parsed.IsAbs() && !strings.Contains(uri, "#")
}

// audienceAt returns the audience that a resource indicator names (RFC 8707 §2).
func (i *Issuer) audienceAt(ctx context.Context, allowed []core.Allowance, uri string) (string, error) {
	if !isResourceIndicator(uri) {
		return "", core.Refuse(core.InvalidTarget, "resource %.80q must be an absolute URI without a fragment", uri)
	}
	resource, err := i.config.Resources.ResourceByURI(ctx, uri)
	if err != nil {
		return "", lookupFailure(err, uri)
	}
	if indexOf(allowed, resource.Audience) < 0 {
		return "", forbiddenTarget(uri)
	}
	return resource.Audience, nil
}

// audienceOfAud resolves the aud parameter (revision 01 of the key distribution draft, §3.2). It
// accepts an audience's name as well as its URI.
func (i *Issuer) audienceOfAud(ctx context.Context, allowed []core.Allowance, aud string) (string, error) {
	if indexOf(allowed, aud) >= 0 {
		return aud, nil
	}
	if !isResourceIndicator(aud) {
		const hint = "aud %.80q must be an absolute URI without a fragment, or one of the client's audiences"
		return "", core.Refuse(core.InvalidRequest, hint, aud)
	}
	name, err := i.audienceAt(ctx, allowed, aud)
	if refusal, ok := errors.AsType[*core.Error](err); ok && refusal.Code == core.InvalidTarget {
		refusal.Code = core.AccessDenied
	}
	return name, err
}

func indexOf(allowed []core.Allowance, audience string) int {
	return slices.IndexFunc(allowed, func(a core.Allowance) bool { return a.Audience == audience })
}

// forbiddenTarget is the same for an unknown audience and a forbidden one, so that a client cannot
// find out which audiences exist.
func forbiddenTarget(name string) error {
	return core.Refuse(core.InvalidTarget, "%.80q is not registered, or this client may not have tokens for it", name)
}

func lookupFailure(err error, name string) error {
	if errors.Is(err, core.ErrNotFound) {
		return forbiddenTarget(name)
	}
	return fmt.Errorf("looking up a resource: %w", err)
}

// audienceClaim returns the audience, and the URI by which the request named it (RFC 9068 §3). To
// keep a CWT small, it gets the URI only from aud, where the key distribution draft demands it.
func audienceClaim(resource *core.Resource, request *core.TokenRequest, format core.Format) []string {
	uri := request.Aud
	if uri == "" && len(request.Resources) > 0 && format != core.CWT {
		uri = request.Resources[0]
	}
	if uri == "" || uri == resource.Audience {
		return []string{resource.Audience}
	}
	return []string{resource.Audience, uri}
}
