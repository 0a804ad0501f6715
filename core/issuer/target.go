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
func (i *Issuer) chooseTarget(ctx context.Context, granted *authorization, request *core.TokenRequest) (*core.Resource, core.Scope, error) {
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
	for _, right := range request.Scope {
		if !slices.Contains(most, right) {
			return nil, nil, core.Refuse(core.InvalidScope, "scope %.40q is not allowed at %q; the client may have %q", right, audience, most.String())
		}
	}
	return resource, request.Scope, nil
}

func (i *Issuer) namedAudiences(ctx context.Context, allowed []core.Allowance, audiences, resources []string) ([]string, error) {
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

func (i *Issuer) requestedAudience(ctx context.Context, granted *authorization, request *core.TokenRequest) (string, error) {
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
	switch names = slices.Compact(names); {
	case len(names) == 1:
		return names[0], nil
	case len(names) > 1:
		return "", core.Refuse(core.InvalidTarget, "a token serves one resource server, and the request names several")
	case indexOf(allowed, granted.usualAudience) >= 0:
		return granted.usualAudience, nil
	case len(allowed) == 1:
		return allowed[0].Audience, nil
	}
	return "", core.Refuse(core.InvalidTarget, "the client has %d audiences; name one with audience or resource", len(allowed))
}

func isResourceIndicator(uri string) bool {
	parsed, err := url.Parse(uri)
	return err == nil && parsed.IsAbs() && !strings.Contains(uri, "#")
}

// audienceAt follows RFC 8707 §2.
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

// audienceOfAud follows §3.2 of the key distribution draft's revision 01, and takes a name too.
func (i *Issuer) audienceOfAud(ctx context.Context, allowed []core.Allowance, aud string) (string, error) {
	if indexOf(allowed, aud) >= 0 {
		return aud, nil
	}
	if !isResourceIndicator(aud) {
		return "", core.Refuse(core.InvalidRequest, "aud %.80q must be an absolute URI without a fragment, or one of the client's audiences", aud)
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

// forbiddenTarget does not tell a client which of the two it is.
func forbiddenTarget(name string) error {
	return core.Refuse(core.InvalidTarget, "%.80q is not registered, or this client may not have tokens for it", name)
}

func lookupFailure(err error, name string) error {
	if errors.Is(err, core.ErrNotFound) {
		return forbiddenTarget(name)
	}
	return fmt.Errorf("looking up a resource: %w", err)
}

// audienceClaim adds the URI by which the token was asked for (RFC 9068 §3). A
// CWT is spared it, unless the key distribution draft demands it.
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
