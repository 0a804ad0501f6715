package edgeauth

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/store"
	"github.com/edgeauth/edgeauth/keystore"
)

const (
	// retirementMargin covers clocks that differ.
	retirementMargin = 5 * time.Minute
	// handOver is how long the operator has, by default, to take a shared key to a server that does not fetch it.
	handOver = 24 * time.Hour
)

// A keyChange is one change to schedules, made within the store's WithKeys.
type keyChange struct {
	now time.Time
	// believed is now without the clock's recent jumps. It decides what is due, so that a wrong jump deletes no key.
	believed time.Time
	horizon  store.Horizon
}

func (f *directory) beginKeyChange() (keyChange, error) {
	horizon, err := f.store.Horizon()
	return keyChange{now: f.now().Truncate(time.Second), believed: f.watch.Believed(), horizon: horizon}, err
}

// notice is how long a new key waits. A node that still serves has heard of it within a lease, and dates are cut to seconds.
func (f *directory) notice(wanted time.Duration) time.Duration {
	if f.config.inCluster() {
		return max(wanted, store.Lease+time.Second)
	}
	return wanted
}

// retirement is when the last token of a key that ends at that time has expired.
func (c keyChange) retirement(ends time.Time) time.Time {
	return slices.MaxFunc([]time.Time{ends.Add(c.horizon.Lifetime), c.horizon.Until}, time.Time.Compare).Add(retirementMargin)
}

// rotate has next take over at starts. If next is nil, that is the key which is already waiting, or else a new one.
func (c keyChange) rotate(schedule core.KeySchedule, algorithm core.Algorithm, next *core.Key, starts time.Time) (_ core.KeySchedule, err error) {
	active, created := schedule.Active(algorithm, c.now), c.now
	var changed core.KeySchedule
	for _, scheduled := range schedule {
		switch {
		case scheduled.IsRetired(c.believed):
			continue
		case scheduled.Key == active:
			scheduled.Ends, scheduled.Retires = starts, c.retirement(starts)
		case scheduled.Key.Algorithm() == algorithm && !scheduled.HasEnded(c.now):
			if next == nil {
				next, created = scheduled.Key, scheduled.Created
			}
			continue
		}
		changed = append(changed, scheduled)
	}
	if next == nil {
		next, err = newKey(algorithm)
	}
	if active == nil {
		starts = c.now
	}
	return append(changed, core.ScheduledKey{Key: next, Created: created, Starts: starts}), err
}

// withoutRevoked drops revoked keys, and gives a new one the place of each that has not ended.
func (f *directory) withoutRevoked(schedule core.KeySchedule) (kept core.KeySchedule, changed bool, _ error) {
	now := f.now().Truncate(time.Second)
	for _, scheduled := range schedule {
		revoked, err := f.store.KeyRevoked(scheduled.Key)
		if changed = changed || revoked; err == nil && revoked {
			if scheduled.HasEnded(now) {
				continue
			}
			scheduled.Created, scheduled.Starts = now, slices.MaxFunc([]time.Time{scheduled.Starts, now}, time.Time.Compare)
			scheduled.Key, err = newKey(scheduled.Key.Algorithm())
		}
		if err != nil {
			return nil, false, err
		}
		kept = append(kept, scheduled)
	}
	return kept, changed, nil
}

func (f *directory) setSchedule(schedule core.KeySchedule) error {
	entries := slices.DeleteFunc(f.keys.Entries(), func(entry keystore.Entry) bool { return entry.Use == keystore.Tokens })
	for _, scheduled := range schedule {
		entries = append(entries, keystore.Entry{ScheduledKey: scheduled, Use: keystore.Tokens})
	}
	return f.setKeys(entries)
}

// A scheduleEdit gets a nil resource for the node's own keys.
type scheduleEdit func(schedule core.KeySchedule, resource *core.Resource) (_ core.KeySchedule, changed bool, _ error)

func (f *directory) editOwnSchedule(edit scheduleEdit) error {
	schedule, changed, err := edit(f.keys.Schedule(), nil)
	if err != nil || !changed {
		return err
	}
	return f.setSchedule(schedule)
}

func (f *directory) editAllSchedules(ctx context.Context, edit scheduleEdit) error {
	resources, err := f.store.Resources(ctx)
	if err != nil {
		return err
	}
	for _, resource := range resources {
		schedule, changed, editErr := edit(resource.SharedKeys, resource)
		if editErr == nil && changed {
			editErr = f.store.SetSharedKeys(ctx, resource.Audience, schedule)
		}
		err = errors.Join(err, editErr)
	}
	return errors.Join(err, f.editOwnSchedule(edit))
}

// coverTokens notes that tokens will be issued with lifetime, and one that lasts
// until that date. Keys that are on their way out then stay for long enough.
func (f *directory) coverTokens(ctx context.Context, lifetime time.Duration, until time.Time) error {
	return f.store.WithKeys(func() error { return f.widenHorizon(ctx, lifetime, until) })
}

func (f *directory) widenHorizon(ctx context.Context, lifetime time.Duration, until time.Time) error {
	c, err := f.beginKeyChange()
	if err != nil || lifetime == c.horizon.Lifetime && !until.After(c.horizon.Until) {
		return err
	}
	c.horizon = store.Horizon{Lifetime: lifetime, Until: slices.MaxFunc([]time.Time{c.horizon.Until, until, c.now.Add(c.horizon.Lifetime)}, time.Time.Compare)}
	err = f.editAllSchedules(ctx, func(schedule core.KeySchedule, _ *core.Resource) (_ core.KeySchedule, changed bool, _ error) {
		for i, scheduled := range schedule {
			if retires := c.retirement(scheduled.Ends); scheduled.Ends.After(c.now) && retires.After(scheduled.Retires) {
				schedule[i].Retires, changed = retires, true
			}
		}
		return schedule, changed, nil
	})
	if err != nil {
		return err
	}
	return f.store.SetHorizon(c.horizon)
}

// tendKeys deletes retired keys, and rotates those that are due and whose users learn of the next by themselves.
func (f *directory) tendKeys(ctx context.Context) error {
	c, err := f.beginKeyChange()
	if err != nil || f.watch.Problem() != "" {
		return err
	}
	settings := f.live.Load().Keys
	return f.editAllSchedules(ctx, func(schedule core.KeySchedule, resource *core.Resource) (_ core.KeySchedule, changed bool, err error) {
		isRetired := func(k core.ScheduledKey) bool { return k.IsRetired(c.believed) }
		kept := slices.DeleteFunc(slices.Clone(schedule), isRetired)
		changed = len(kept) < len(schedule)
		for _, scheduled := range schedule {
			every := settings.RotateEvery.Duration
			isAutomatic := every != 0 && (resource == nil || resource.FetchesKeys)
			isDue := scheduled.Ends.IsZero() && c.believed.Sub(cmp.Or(scheduled.Starts, scheduled.Created)) >= every
			if !isAutomatic || !isDue {
				continue
			}
			if kept, err = c.rotate(kept, scheduled.Key.Algorithm(), nil, c.now.Add(f.notice(settings.PublishAhead.Duration))); err != nil {
				return nil, false, err
			}
			changed = true
			f.observe.Tell(core.Event{Kind: core.Administered, Action: "key/rotate-on-schedule", Target: scheduled.Key.ID()})
		}
		return kept, changed, nil
	})
}
