package keymanager

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/statedir"
	"github.com/edgeauth/edgeauth/internal/store"
)

// retirementMargin covers clock skew.
const retirementMargin = 5 * time.Minute

// A change is one change to key schedules, made within the store's WithKeys.
//
// No record of issued tokens is kept, so the store has a bound on their expiry instead. A key that
// stops signing at noon, while tokens last an hour, retires at five past one. If a token that lasts
// a year has been minted, it retires after that year.
type change struct {
	now time.Time
	// settled is now without the clock's recent jumps. It decides what is due, so that a wrong jump deletes no key.
	settled   time.Time
	maxExpiry store.MaxTokenExpiry
}

func (m *Manager) beginChange() (change, error) {
	maxExpiry, err := m.state.Store.MaxTokenExpiry()
	if err != nil {
		return change{}, err
	}
	now := m.state.Now().Truncate(time.Second)
	return change{now: now, settled: m.state.Clock.SettledTime(), maxExpiry: maxExpiry}, nil
}

func latest(times ...time.Time) time.Time { return slices.MaxFunc(times, time.Time.Compare) }

// retirement returns when the last token of a key that ends at that time has expired.
func (c change) retirement(ends time.Time) time.Time {
	return latest(ends.Add(c.maxExpiry.Lifetime), c.maxExpiry.Until).Add(retirementMargin)
}

// rotate has next take over from the active key of an algorithm at starts. If next is nil, that is
// the key which is already waiting, or otherwise a new one.
func (c change) rotate(
	schedule core.KeySchedule, algorithm core.Algorithm, next *core.Key, starts time.Time,
) (core.KeySchedule, error) {
	active := schedule.Active(algorithm, c.now)
	successor := core.ScheduledKey{Key: next, Created: c.now, Starts: starts}
	var changed core.KeySchedule
	for _, scheduled := range schedule {
		isWaiting := scheduled.Key != active && scheduled.Key.Algorithm() == algorithm && !scheduled.HasEnded(c.now)
		switch {
		case scheduled.IsRetired(c.settled):
			continue // no token of this key is left
		case scheduled.Key == active:
			scheduled.Ends = starts
			scheduled.Retires = c.retirement(starts)
			changed = append(changed, scheduled)
		case !isWaiting:
			changed = append(changed, scheduled)
		case successor.Key == nil:
			successor.Key = scheduled.Key
			successor.Created = scheduled.Created
		default:
			continue // this key was waiting, has signed nothing, and next takes its place
		}
	}
	if active == nil {
		successor.Starts = c.now
	}
	if successor.Key == nil {
		key, err := statedir.NewKey(algorithm)
		if err != nil {
			return nil, err
		}
		successor.Key = key
	}
	return append(changed, successor), nil
}

// An edit returns a changed schedule, or false. It gets a nil resource for the node's own keys.
type edit func(schedule core.KeySchedule, resource *core.Resource) (core.KeySchedule, bool, error)

func (m *Manager) editOwnSchedule(apply edit) error {
	schedule, changed, err := apply(m.state.Keystore.Schedule(), nil)
	if err != nil || !changed {
		return err
	}
	return m.saveSchedule(schedule)
}

func (m *Manager) editSharedSchedule(ctx context.Context, resource *core.Resource, apply edit) error {
	schedule, changed, err := apply(resource.SharedKeys, resource)
	if err != nil || !changed {
		return err
	}
	return m.state.Store.SetSharedKeys(ctx, resource.Audience, schedule)
}

// editAllSchedules goes on after a failure, and returns all of them.
func (m *Manager) editAllSchedules(ctx context.Context, apply edit) error {
	resources, err := m.state.Store.Resources(ctx)
	if err != nil {
		return err
	}
	var failures []error
	for _, resource := range resources {
		failures = append(failures, m.editSharedSchedule(ctx, resource, apply))
	}
	failures = append(failures, m.editOwnSchedule(apply))
	return errors.Join(failures...)
}

// CoverTokens notes that tokens will be issued with lifetime, and one that lasts until a date,
// which may be zero. Keys that are about to be replaced then stay for long enough.
func (m *Manager) CoverTokens(ctx context.Context, lifetime time.Duration, until time.Time) error {
	return m.state.Store.WithKeys(func() error {
		c, err := m.beginChange()
		if err != nil {
			return err
		}
		old := c.maxExpiry
		if lifetime == old.Lifetime && !until.After(old.Until) {
			return nil
		}
		c.maxExpiry = store.MaxTokenExpiry{Lifetime: lifetime, Until: latest(old.Until, until, c.now.Add(old.Lifetime))}
		if err := m.editAllSchedules(ctx, c.postponeRetirements); err != nil {
			return err
		}
		return m.state.Store.SetMaxTokenExpiry(c.maxExpiry)
	})
}

// postponeRetirements is an edit for the keys that still sign, and have an end.
func (c change) postponeRetirements(schedule core.KeySchedule, _ *core.Resource) (core.KeySchedule, bool, error) {
	changed := false
	for i, scheduled := range schedule {
		retires := c.retirement(scheduled.Ends)
		if scheduled.Ends.After(c.now) && retires.After(scheduled.Retires) {
			schedule[i].Retires = retires
			changed = true
		}
	}
	return schedule, changed, nil
}
