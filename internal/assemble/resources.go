package assemble

import (
	"context"
	"errors"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/config"
	"github.com/edgeauth/edgeauth/internal/keymanager"
)

// resources adds the node itself to the resource servers that are registered in the store.
type resources struct {
	registered core.ResourceSource
	// own has no shared keys. Those are the node's present keys for MACs and for cipher.
	own    core.Resource
	keys   *keymanager.Manager
	cipher core.Algorithm
	cores  *Cores
}

func (p *Parts) newResources(url string, cores *Cores) (*resources, error) {
	dtlsKey, err := p.Keys.DTLSKey()
	if err != nil {
		return nil, err
	}
	own := core.Resource{
		Audience:    config.Audience,
		URI:         url,
		Key:         dtlsKey,
		AllowBearer: p.Config.Resource.AllowBearer,
		Encrypt:     p.Config.Resource.Encrypt,
		Clockless:   p.Config.Resource.Clockless,
	}
	return &resources{registered: p.Store, own: own, keys: p.Keys, cipher: p.Config.Tokens.Cipher, cores: cores}, nil
}

func (r *resources) ownWithKeys() *core.Resource {
	own := r.own
	for _, scheduled := range r.keys.Schedule() {
		if algorithm := scheduled.Key.Algorithm(); algorithm == r.cipher || algorithm.IsMAC() {
			own.SharedKeys = append(own.SharedKeys, scheduled)
		}
	}
	return &own
}

// Resource implements core.ResourceSource.
func (r *resources) Resource(ctx context.Context, audience string) (*core.Resource, error) {
	if audience == r.own.Audience {
		return r.ownWithKeys(), nil
	}
	return r.registered.Resource(ctx, audience)
}

// ResourceByURI implements core.ResourceSource. The URL of a route names the node, unless it is the URI of a
// registered resource.
func (r *resources) ResourceByURI(ctx context.Context, uri string) (*core.Resource, error) {
	if config.SameURL(uri, r.own.URI) {
		return r.ownWithKeys(), nil
	}
	registered, err := r.registered.ResourceByURI(ctx, uri)
	if errors.Is(err, core.ErrNotFound) && r.cores.HasRoute != nil && r.cores.HasRoute(uri) {
		return r.ownWithKeys(), nil
	}
	return registered, err
}
