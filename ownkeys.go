package edgeauth

import (
	"context"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/edgeauth/edgeauth/core"
)

// ownKeys are the keystore's token keys as requests need them: without a lock, and with their tables.
type ownKeys struct {
	now         func() time.Time
	tables      bool
	schedule    atomic.Pointer[core.KeySchedule]
	withdrawals atomic.Uint32
}

// set reuses the tables of the keys that stay.
func (o *ownKeys) set(schedule core.KeySchedule) {
	old := o.get()
	for i, scheduled := range schedule {
		if index := slices.IndexFunc(old, func(k core.ScheduledKey) bool { return k.Key.ID() == scheduled.Key.ID() && k.Key.Equal(scheduled.Key) }); index >= 0 {
			schedule[i].Key = old[index].Key
		} else if o.tables {
			schedule[i].Key = scheduled.Key.Precomputed()
		}
	}
	o.schedule.Store(&schedule)
	if slices.ContainsFunc(old, func(k core.ScheduledKey) bool {
		return !k.IsRetired(o.now()) && !slices.ContainsFunc(schedule, func(kept core.ScheduledKey) bool { return kept.Key == k.Key })
	}) {
		o.withdrawals.Add(1)
	}
}

// get's result must not be changed.
func (o *ownKeys) get() core.KeySchedule {
	if schedule := o.schedule.Load(); schedule != nil {
		return *schedule
	}
	return nil
}

func (o *ownKeys) SigningKey(algorithm core.Algorithm) (*core.Key, error) {
	if key := o.get().Active(algorithm, o.now()); key != nil {
		return key, nil
	}
	return nil, fmt.Errorf("the keystore has no %s key", algorithm)
}

func (o *ownKeys) TokenKeys() []*core.Key { return o.get().Valid(o.now()) }

func (o *ownKeys) trusted(issuer, id string) (keys []core.TrustedKey) {
	for _, scheduled := range o.get() {
		if (id == "" || scheduled.Key.ID() == id) && (scheduled.Retires.IsZero() || !scheduled.IsRetired(o.now())) {
			keys = append(keys, core.TrustedKey{Issuer: issuer, Key: scheduled.Key})
		}
	}
	return keys
}

// withOwnResource adds the node itself to the registered resource servers.
type withOwnResource struct {
	own        core.Resource
	cipher     core.Algorithm
	keys       *ownKeys
	registered core.ResourceSource
}

func (r *withOwnResource) itself() *core.Resource {
	own := r.own
	for _, scheduled := range r.keys.get() {
		if algorithm := scheduled.Key.Algorithm(); algorithm == r.cipher || algorithm.IsMAC() {
			own.SharedKeys = append(own.SharedKeys, scheduled)
		}
	}
	return &own
}

func (r *withOwnResource) Resource(ctx context.Context, audience string) (*core.Resource, error) {
	if audience == r.own.Audience {
		return r.itself(), nil
	}
	return r.registered.Resource(ctx, audience)
}

func (r *withOwnResource) ResourceByURI(ctx context.Context, uri string) (*core.Resource, error) {
	if isIssuerURL(uri, r.own.URI) {
		return r.itself(), nil
	}
	return r.registered.ResourceByURI(ctx, uri)
}
