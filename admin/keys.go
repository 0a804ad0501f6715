package admin

import (
	"context"
	"encoding/json"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/keyfile"
	"github.com/edgeauth/edgeauth/internal/keymanager"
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
	// KeyRetiring only verifies or decrypts the tokens that it has protected.
	KeyRetiring KeyState = "retiring"
)

// KeyInfo describes a key, and shows none of its material.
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
	// After is how long the new keys wait. It defaults to keys.publish_ahead, or to 24 hours for a
	// resource that does not fetch its keys.
	After *time.Duration `json:"after,omitempty"`
	// Key, if set, is the private or symmetric JWK that succeeds the node's key of its algorithm.
	Key json.RawMessage `json:"key,omitempty"`
	// WithAccount asks for [KeyReport.Account] too.
	WithAccount bool `json:"with_account,omitempty"`
}

// A KeyReport has the keys of the node, or of one resource, after a change.
type KeyReport struct {
	Keys []KeyInfo `json:"keys"`
	// Shared is what that resource server now needs.
	Shared *SharedKeys `json:"shared,omitempty"`
	// Account has that server's PSK and handle, which stay the same. Its secret is not stored, and so is empty.
	Account *Credentials `json:"account,omitempty"`
}

// Keys lists the node's own keys, oldest first.
func (a *Admin) Keys(ctx context.Context) ([]KeyInfo, error) { return listKeys.call(ctx, a, "") }

// ResourceKeys lists the keys that are shared with a resource server.
func (a *Admin) ResourceKeys(ctx context.Context, audience string) ([]KeyInfo, error) {
	return listKeys.call(ctx, a, audience)
}

// RotateKeys makes new keys, or sets the date of those that are already waiting.
// The old ones open tokens until the last has expired.
func (a *Admin) RotateKeys(ctx context.Context, rotation Rotation) (KeyReport, error) {
	return rotateKeys.call(ctx, a, rotation)
}

// RevokeKey withdraws one of the node's token keys, or a shared key, for good.
// Its tokens fail at once, and a new key takes its place if it was in use.
func (a *Admin) RevokeKey(ctx context.Context, id string) (KeyReport, error) {
	return revokeKey.call(ctx, a, id)
}

// ExportKey returns one of the node's token keys: its public half, unless private is set.
// An empty ID selects the one that signs.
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
	return sealKeys.do(ctx, a, sealing{Kind: kind, Secret: secret})
}

type sealing struct {
	Kind   keystore.SealKind
	Secret []byte
}

func (s *service) sealKeys(_ context.Context, wanted sealing) (none, error) {
	return none{}, s.Keystore.Seal(wanted.Kind, wanted.Secret)
}

func (s *service) listKeys(ctx context.Context, audience string) ([]KeyInfo, error) {
	report, err := s.reportKeys(ctx, audience)
	if err != nil || audience != "" {
		return report.Keys, err
	}
	var keys []KeyInfo
	for _, entry := range s.Keystore.Entries() {
		if entry.Use == keystore.Tokens {
			continue
		}
		keys = append(keys, KeyInfo{
			ID:        entry.Key.ID(),
			Use:       entry.Use,
			Algorithm: entry.Key.Algorithm(),
			Created:   toSeconds(entry.Created),
			Published: entry.Use == keystore.Requests,
			State:     KeyActive,
		})
	}
	return append(keys, report.Keys...), nil
}

// reportKeys describes the keys that protect the tokens of a resource, or with an empty audience the node's own.
// It reads the current keys. So after a rotation it also shows a concurrent one, which is what a server must be given.
func (s *service) reportKeys(ctx context.Context, audience string) (KeyReport, error) {
	now := s.Now()
	if audience == "" {
		return KeyReport{Keys: describeSchedule(s.Keys.Schedule(), "", now)}, nil
	}
	resource, err := s.Store.Resource(ctx, audience)
	if err != nil {
		return KeyReport{}, err
	}
	shared, err := newSharedKeys(resource.SharedKeys.Valid(now))
	return KeyReport{Keys: describeSchedule(resource.SharedKeys, audience, now), Shared: &shared}, err
}

// accountOf returns the credentials of a resource server that the store can give again.
func (s *service) accountOf(ctx context.Context, audience string) (*Credentials, error) {
	account, err := s.Store.Client(ctx, audience)
	if err != nil {
		return nil, err
	}
	handle, err := s.Store.HandleOf(audience)
	return new(credentialsOf(account, "", handle)), err
}

func describeSchedule(schedule core.KeySchedule, resource string, now time.Time) []KeyInfo {
	var keys []KeyInfo
	for _, scheduled := range schedule {
		if scheduled.IsRetired(now) {
			continue
		}
		key := scheduled.Key
		state := KeyPending
		if scheduled.HasEnded(now) {
			state = KeyRetiring
		} else if key == schedule.Active(key.Algorithm(), now) {
			state = KeyActive
		}
		keys = append(keys, KeyInfo{
			ID:        key.ID(),
			Use:       keystore.Tokens,
			Algorithm: key.Algorithm(),
			Created:   toSeconds(scheduled.Created),
			Published: !key.IsSecret(),
			Resource:  resource,
			State:     state,
			Starts:    scheduled.Starts.UTC(),
			Retires:   scheduled.Retires.UTC(),
		})
	}
	return keys
}

func (s *service) rotateKeys(ctx context.Context, wanted Rotation) (KeyReport, error) {
	rotation := keymanager.Rotation{Resource: wanted.Resource, After: wanted.After}
	if wanted.Key != nil {
		key, err := jwt.ParseKey(wanted.Key)
		if err != nil {
			return KeyReport{}, err
		}
		rotation.Imported = key
	}
	if err := s.Keys.Rotate(ctx, rotation); err != nil {
		return KeyReport{}, err
	}
	report, err := s.reportKeys(ctx, wanted.Resource)
	if err != nil || !wanted.WithAccount || wanted.Resource == "" {
		return report, err
	}
	report.Account, err = s.accountOf(ctx, wanted.Resource)
	return report, err
}

func (s *service) revokeKey(ctx context.Context, id string) (KeyReport, error) {
	audience, err := s.Keys.Revoke(ctx, id)
	if err != nil {
		return KeyReport{}, err
	}
	return s.reportKeys(ctx, audience)
}

func (s *service) exportKey(_ context.Context, id string) (json.RawMessage, error) {
	key, err := s.Keys.Find(id)
	if err != nil {
		return nil, err
	}
	return jwt.MarshalPrivateKey(key)
}

func (s *service) exportPublicKey(_ context.Context, id string) (json.RawMessage, error) {
	key, err := s.Keys.Find(id)
	if err != nil {
		return nil, err
	}
	return keyfile.Marshal(key, "jwk", false)
}
