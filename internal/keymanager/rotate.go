package keymanager

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/config"
	"github.com/edgeauth/edgeauth/internal/statedir"
	"github.com/edgeauth/edgeauth/internal/store"
	"github.com/edgeauth/edgeauth/keystore"
)

// handOverTime is how long the operator has, by default, to take a shared key to a server that does not fetch it.
const handOverTime = 24 * time.Hour

// A Rotation replaces the keys that protect tokens. The zero value replaces all of the node's own.
type Rotation struct {
	// Resource selects the keys that are shared with that server instead.
	Resource string
	// After, if set, is how long the new keys wait.
	After *time.Duration
	// Imported, if set, succeeds the node's key of its algorithm.
	Imported *core.Key
}

// Rotate makes new keys, or sets the date of those that are already waiting.
func (m *Manager) Rotate(ctx context.Context, wanted Rotation) error {
	return m.state.Store.WithKeys(func() error {
		c, err := m.beginChange()
		if err != nil {
			return err
		}
		if _, isSet := m.state.Clock.Epoch(); !isSet { // the old key would retire in the past
			return errors.New(m.state.Clock.Problem())
		}
		apply := func(schedule core.KeySchedule, resource *core.Resource) (core.KeySchedule, bool, error) {
			starts := c.now.Add(m.delay(wanted.After, resource))
			if wanted.Imported == nil {
				return c.rotateAll(schedule, starts)
			}
			key, err := m.checkImport(ctx, wanted)
			if err != nil {
				return nil, false, err
			}
			schedule, err = c.rotate(schedule, key.Algorithm(), key, starts)
			return schedule, true, err
		}
		if wanted.Resource == "" {
			return m.editOwnSchedule(apply)
		}
		resource, err := m.state.Store.Resource(ctx, wanted.Resource)
		if err != nil {
			return err
		}
		return m.editSharedSchedule(ctx, resource, apply)
	})
}

// delay returns how long a new key waits, for the node itself if resource is nil.
func (m *Manager) delay(wanted *time.Duration, resource *core.Resource) time.Duration {
	delay := m.state.Live().Keys.PublishAhead.Duration
	if wanted != nil {
		delay = max(*wanted, 0)
	} else if resource != nil && !resource.FetchesKeys {
		delay = handOverTime
	}
	if m.state.Config.InCluster() {
		// A node that still serves has heard of the key within a lease, and dates are cut to seconds.
		return max(delay, store.Lease+time.Second)
	}
	return delay
}

// rotateAll replaces the key of each algorithm in a schedule.
func (c change) rotateAll(schedule core.KeySchedule, starts time.Time) (_ core.KeySchedule, changed bool, err error) {
	var algorithms []core.Algorithm
	for _, scheduled := range schedule {
		if !slices.Contains(algorithms, scheduled.Key.Algorithm()) {
			algorithms = append(algorithms, scheduled.Key.Algorithm())
		}
	}
	for _, algorithm := range algorithms {
		schedule, err = c.rotate(schedule, algorithm, nil, starts)
		if err != nil {
			return nil, false, err
		}
	}
	return schedule, true, nil
}

// checkImport returns the imported key as the keystore will have it, with an ID.
func (m *Manager) checkImport(ctx context.Context, wanted Rotation) (*core.Key, error) {
	key := wanted.Imported
	id := cmp.Or(key.ID(), statedir.NewKeyID())
	revoked, err := m.state.Store.KeyRevoked(key)
	if err != nil {
		return nil, err
	}
	resources, err := m.state.Store.Resources(ctx)
	if err != nil {
		return nil, err
	}
	collides := func(other core.ScheduledKey) bool { return other.Key.ID() == id || other.Key.Equal(key) }
	isShared := func(resource *core.Resource) bool { return slices.ContainsFunc(resource.SharedKeys, collides) }
	isStored := func(entry keystore.Entry) bool { return collides(entry.ScheduledKey) }
	switch {
	case slices.ContainsFunc(resources, isShared):
		return nil, errors.New("a resource server has this key, or another with its ID")
	case wanted.Resource != "":
		return nil, errors.New("a key is imported for the node itself, not for a resource")
	case revoked:
		return nil, errors.New("this key has been revoked")
	case !slices.Contains(slices.Concat(config.TokenAlgorithms(), config.TokenCiphers()), key.Algorithm()):
		return nil, fmt.Errorf("a key for %s cannot protect tokens", key.Algorithm())
	case core.CheckClientID(id) != nil:
		return nil, fmt.Errorf("the key's ID %w", core.CheckClientID(id))
	case slices.ContainsFunc(m.state.Keystore.Entries(), isStored):
		return nil, fmt.Errorf("this key, or another with its ID, %w", store.ErrExists)
	case key.IsSecret():
		return core.NewSecretKey(id, key.Algorithm(), key.Secret())
	case key.Signer() == nil:
		return nil, errors.New(`this is a public key, which cannot sign; ` +
			`a client's goes to "client add --key", and an issuer's to "trust add --key"`)
	}
	return core.NewPrivateKey(id, key.Algorithm(), key.Signer())
}

// RotateDue deletes retired keys. It also rotates the keys that are due by keys.rotate_every, if
// their users learn of the next one by themselves. It does nothing while the clock is not trusted.
func (m *Manager) RotateDue(ctx context.Context) error {
	return m.state.Store.WithKeys(func() error {
		c, err := m.beginChange()
		if err != nil || m.state.Clock.Problem() != "" {
			return err
		}
		rotateDue := func(schedule core.KeySchedule, resource *core.Resource) (core.KeySchedule, bool, error) {
			return m.rotateDueIn(c, schedule, resource)
		}
		return m.editAllSchedules(ctx, rotateDue)
	})
}

func (m *Manager) rotateDueIn(
	c change, schedule core.KeySchedule, resource *core.Resource,
) (kept core.KeySchedule, changed bool, err error) {
	kept = slices.DeleteFunc(slices.Clone(schedule), func(k core.ScheduledKey) bool { return k.IsRetired(c.settled) })
	changed = len(kept) < len(schedule)
	every := m.state.Live().Keys.RotateEvery.Duration
	isAutomatic := every != 0 && (resource == nil || resource.FetchesKeys)
	for _, scheduled := range schedule {
		age := c.settled.Sub(cmp.Or(scheduled.Starts, scheduled.Created))
		isDue := scheduled.Ends.IsZero() && age >= every
		if !isAutomatic || !isDue {
			continue
		}
		kept, err = c.rotate(kept, scheduled.Key.Algorithm(), nil, c.now.Add(m.delay(nil, resource)))
		if err != nil {
			return nil, false, err
		}
		changed = true
		const action = "key/rotate-on-schedule"
		m.observe.Tell(core.Event{Kind: core.Administered, Action: action, Target: scheduled.Key.ID()})
	}
	return kept, changed, nil
}

// Revoke withdraws a key for good, and returns the resource that it was shared with, or "" for one of
// the node's own. It records the key as revoked first, so that Settle can finish what a crash has left.
func (m *Manager) Revoke(ctx context.Context, id string) (audience string, _ error) {
	var owners []string
	withdraw := func(schedule core.KeySchedule, resource *core.Resource) (core.KeySchedule, bool, error) {
		index := slices.IndexFunc(schedule, func(k core.ScheduledKey) bool { return k.Key.ID() == id })
		if index < 0 {
			return nil, false, nil
		}
		owner := ""
		if resource != nil {
			owner = resource.Audience
		}
		owners = append(owners, owner)
		if err := m.state.Store.RevokeKey(schedule[index].Key); err != nil {
			return nil, false, err
		}
		return statedir.ReplaceRevoked(m.state.Store, schedule, m.state.Now())
	}
	err := m.state.Store.WithKeys(func() error {
		owners = nil // from an attempt that another node has come between
		return m.editAllSchedules(ctx, withdraw)
	})
	if err != nil {
		return "", err
	}
	if len(owners) == 0 {
		return "", errNoTokenKey(id)
	}
	return owners[0], nil
}
