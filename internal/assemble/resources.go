package assemble

import (
	"context"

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
}

func (p *Parts) newResources(url string) (*resources, error) {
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
	return &resources{registered: p.Store, own: own, keys: p.Keys, cipher: p.Config.Tokens.Cipher}, nil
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

// ResourceByURI implements core.ResourceSource.
func (r *resources) ResourceByURI(ctx context.Context, uri string) (*core.Resource, error) {
	if config.SameURL(uri, r.own.URI) {
		return r.ownWithKeys(), nil
	}
	return r.registered.ResourceByURI(ctx, uri)
}
