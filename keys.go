package edgeauth

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/keyfile"
	"github.com/edgeauth/edgeauth/internal/secret"
	"github.com/edgeauth/edgeauth/keystore"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

// A KeyState is where a key stands in its life.
type KeyState string

// The states.
const (
	// KeyPending is published, and not yet used.
	KeyPending KeyState = "pending"
	KeyActive  KeyState = "active"
	// KeyRetiring only opens the tokens that it has protected.
	KeyRetiring KeyState = "retiring"
)

// KeyInfo describes a key, and gives nothing of it away.
type KeyInfo struct {
	ID        string         `json:"kid"`
	Use       keystore.Use   `json:"use"`
	Algorithm core.Algorithm `json:"algorithm"`
	Created   time.Time      `json:"created"`
	// Published is set if the public half is at /jwks.
	Published bool `json:"published"`
	// Resource is set for a key that is shared with that server.
	Resource string    `json:"resource,omitempty"`
	State    KeyState  `json:"state"`
	Starts   time.Time `json:"starts,omitzero"`
	Retires  time.Time `json:"retires,omitzero"`
}

// A Rotation replaces the keys that protect tokens. The zero value replaces all of the node's own.
type Rotation struct {
	// Resource selects the keys that are shared with that server instead.
	Resource string `json:"resource,omitempty"`
	// After is how long the new keys wait. It defaults to keys.publish_ahead, or to 24 hours for a resource that does not fetch its keys.
	After *time.Duration `json:"after,omitempty"`
	// Key, if set, is the private or symmetric JWK that succeeds the node's key of its algorithm.
	Key json.RawMessage `json:"key,omitempty"`
}

// A KeyReport has the keys of the node, or of one resource, after a change.
type KeyReport struct {
	Keys []KeyInfo `json:"keys"`
	// Shared is what that resource server now needs.
	Shared *SharedKeys `json:"shared,omitempty"`
}

// Keys lists the node's own keys, oldest first.
func (a *Admin) Keys(ctx context.Context) ([]KeyInfo, error) { return listKeys.call(ctx, a, "") }

// ResourceKeys lists the keys that are shared with a resource server.
func (a *Admin) ResourceKeys(ctx context.Context, audience string) ([]KeyInfo, error) {
	return listKeys.call(ctx, a, audience)
}

// RotateKeys makes new keys, or sets the date of those that are already waiting. The old ones open tokens until the last has expired.
func (a *Admin) RotateKeys(ctx context.Context, rotation Rotation) (KeyReport, error) {
	return rotateKeys.call(ctx, a, rotation)
}

// RevokeKey withdraws one of the node's token keys, or a shared key, for good.
// Its tokens fail at once, and a new key takes its place if it was in use.
func (a *Admin) RevokeKey(ctx context.Context, id string) (KeyReport, error) {
	return revokeKey.call(ctx, a, id)
}

// ExportKey returns one of the node's token keys: its public half, unless private is set. An empty ID selects the one that signs.
func (a *Admin) ExportKey(ctx context.Context, id string, private bool) (*core.Key, error) {
	export := exportPublicKey
	if private {
		export = exportKey
	}
	jwk, err := export.call(ctx, a, id)
	if err != nil {
		return nil, err
	}
	return jwt.ParseKey(jwk)
}

// Seal encrypts the keystore under a secret, or with an empty kind stores it in clear again.
func (a *Admin) Seal(ctx context.Context, kind keystore.SealKind, secret []byte) error {
	_, err := sealKeys.call(ctx, a, sealing{kind, secret})
	return err
}

type sealing struct {
	Kind   keystore.SealKind
	Secret []byte
}

func (f *directory) sealKeys(_ context.Context, wanted sealing) (none, error) {
	return none{}, f.keys.Seal(wanted.Kind, wanted.Secret)
}

func describeSchedule(schedule core.KeySchedule, resource string, now time.Time) (keys []KeyInfo) {
	for _, k := range schedule {
		info := KeyInfo{
			ID: k.Key.ID(), Use: keystore.Tokens, Algorithm: k.Key.Algorithm(), Created: k.Created.UTC().Truncate(time.Second), Published: !k.Key.IsSecret(),
			Resource: resource, State: KeyPending, Starts: k.Starts.UTC(), Retires: k.Retires.UTC(),
		}
		if k.HasEnded(now) {
			info.State = KeyRetiring
		} else if k.Key == schedule.Active(info.Algorithm, now) {
			info.State = KeyActive
		}
		if !k.IsRetired(now) {
			keys = append(keys, info)
		}
	}
	return keys
}

func (f *directory) listKeys(ctx context.Context, audience string) (keys []KeyInfo, _ error) {
	if audience != "" {
		report, err := f.reportKeys(ctx, audience)
		return report.Keys, err
	}
	for _, entry := range f.keys.Entries() {
		if entry.Use != keystore.Tokens {
			keys = append(keys, KeyInfo{
				ID: entry.Key.ID(), Use: entry.Use, Algorithm: entry.Key.Algorithm(), Created: entry.Created.UTC().Truncate(time.Second),
				Published: entry.Use == keystore.Requests, State: KeyActive,
			})
		}
	}
	return append(keys, describeSchedule(f.own.get(), "", f.now())...), nil
}

func (f *directory) reportKeys(ctx context.Context, audience string) (KeyReport, error) {
	if audience == "" {
		return KeyReport{Keys: describeSchedule(f.own.get(), "", f.now())}, nil
	}
	resource, err := f.store.Resource(ctx, audience)
	if err != nil {
		return KeyReport{}, err
	}
	shared, err := newSharedKeys(resource.SharedKeys.Valid(f.now()))
	return KeyReport{describeSchedule(resource.SharedKeys, audience, f.now()), &shared}, err
}

func (f *directory) rotateKeys(ctx context.Context, wanted Rotation) (KeyReport, error) {
	c, err := f.beginKeyChange()
	if _, possible := f.watch.Epoch(); !possible { // the old key would retire in the past
		err = errors.New(f.watch.Problem())
	}
	if err != nil {
		return KeyReport{}, err
	}
	schedule, after := f.keys.Schedule(), f.live.Load().Keys.PublishAhead.Duration
	if wanted.Resource != "" {
		resource, err := f.store.Resource(ctx, wanted.Resource)
		if err != nil {
			return KeyReport{}, err
		}
		if schedule = resource.SharedKeys; !resource.FetchesKeys {
			after = handOver
		}
	}
	if wanted.After != nil {
		after = max(*wanted.After, 0)
	}
	imported, algorithms, err := f.successors(ctx, wanted, schedule)
	for i := 0; i < len(algorithms) && err == nil; i++ {
		schedule, err = c.rotate(schedule, algorithms[i], imported, c.now.Add(f.notice(after)))
	}
	switch {
	case err != nil:
	case wanted.Resource != "":
		err = f.store.SetSharedKeys(ctx, wanted.Resource, schedule)
	default:
		err = f.setSchedule(schedule)
	}
	if err != nil {
		return KeyReport{}, err
	}
	return f.reportKeys(ctx, wanted.Resource)
}

// successors returns the key that is imported, if any, and the algorithms whose keys are replaced.
func (f *directory) successors(ctx context.Context, wanted Rotation, schedule core.KeySchedule) (key *core.Key, algorithms []core.Algorithm, err error) {
	if wanted.Key == nil {
		for _, scheduled := range schedule {
			if !slices.Contains(algorithms, scheduled.Key.Algorithm()) {
				algorithms = append(algorithms, scheduled.Key.Algorithm())
			}
		}
		return nil, algorithms, nil
	}
	if key, err = jwt.ParseKey(wanted.Key); err != nil {
		return nil, nil, err
	}
	id := cmp.Or(key.ID(), secret.Text(keyIDBytes))
	revoked, revokedErr := f.store.KeyRevoked(key)
	resources, err := f.store.Resources(ctx)
	shares := func(r *core.Resource) bool {
		return slices.ContainsFunc(r.SharedKeys, func(k core.ScheduledKey) bool { return k.Key.ID() == id || k.Key.Equal(key) })
	}
	switch err = errors.Join(revokedErr, err); {
	case err != nil:
	case slices.ContainsFunc(resources, shares):
		err = errors.New("a resource server has this key, or another with its ID")
	case wanted.Resource != "":
		err = errors.New("a key is imported for the node itself, not for a resource")
	case revoked:
		err = errors.New("this key has been revoked")
	case !slices.Contains(slices.Concat(tokenAlgorithms, tokenCiphers), key.Algorithm()):
		err = fmt.Errorf("a key for %s cannot protect tokens", key.Algorithm())
	case core.CheckClientID(id) != nil:
		err = fmt.Errorf("the key's ID %w", core.CheckClientID(id))
	case slices.ContainsFunc(f.keys.Entries(), func(entry keystore.Entry) bool { return entry.Key.ID() == id || entry.Key.Equal(key) }):
		err = fmt.Errorf("this key, or another with its ID, %w", ErrExists)
	case key.IsSecret():
		key, err = core.NewSecretKey(id, key.Algorithm(), key.Secret())
	case key.Signer() == nil:
		err = errors.New(`this is a public key, which cannot sign; a client's goes to "client add --key", and an issuer's to "trust add --key"`)
	default:
		key, err = core.NewPrivateKey(id, key.Algorithm(), key.Signer())
	}
	if err != nil {
		return nil, nil, err
	}
	return key, []core.Algorithm{key.Algorithm()}, nil
}

// revokeKey notes the key first. The next start then finishes what a crash has left of the node's own.
func (f *directory) revokeKey(ctx context.Context, id string) (KeyReport, error) {
	var owners []string
	err := f.editAllSchedules(ctx, func(schedule core.KeySchedule, resource *core.Resource) (core.KeySchedule, bool, error) {
		index := slices.IndexFunc(schedule, func(k core.ScheduledKey) bool { return k.Key.ID() == id })
		if index < 0 {
			return nil, false, nil
		}
		owners = append(owners, cmp.Or(resource, new(core.Resource)).Audience)
		if err := f.store.RevokeKey(schedule[index].Key); err != nil {
			return nil, false, err
		}
		return f.withoutRevoked(schedule)
	})
	if err == nil && owners == nil {
		err = errNoTokenKey(id)
	}
	if err != nil {
		return KeyReport{}, err
	}
	return f.reportKeys(ctx, owners[0])
}

func errNoTokenKey(id string) error {
	return fmt.Errorf("key %.80q among those that protect tokens: %w", id, core.ErrNotFound)
}

func (f *directory) findTokenKey(id string) (*core.Key, error) {
	signing, _ := f.own.SigningKey(f.config.Tokens.Algorithm)
	for _, key := range f.own.TokenKeys() {
		if key.ID() == id || id == "" && key == signing {
			return key, nil
		}
	}
	return nil, errNoTokenKey(id)
}

func (f *directory) exportKey(_ context.Context, id string) (json.RawMessage, error) {
	key, err := f.findTokenKey(id)
	if err != nil {
		return nil, err
	}
	return jwt.MarshalPrivateKey(key)
}

func (f *directory) exportPublicKey(_ context.Context, id string) (json.RawMessage, error) {
	key, err := f.findTokenKey(id)
	if err != nil {
		return nil, err
	}
	return keyfile.Marshal(key, "jwk", false)
}
