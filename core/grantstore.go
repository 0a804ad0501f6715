package core

import (
	"context"
	"errors"
	"time"
)

// A GrantState is the stage that a [Grant] has reached.
type GrantState string

// A grant starts as one of the first three, and only moves down this list.
const (
	GrantPushed GrantState = "pushed"
	// GrantPending waits for a person to enter a device's user code.
	GrantPending GrantState = "pending"
	// GrantApproved has a code that has not been used.
	GrantApproved GrantState = "approved"
	GrantActive   GrantState = "active"
	GrantDenied   GrantState = "denied"
	GrantEnded    GrantState = "ended"
)

// A Grant is one person's consent, from the request to the last refresh token.
// It is one record, so that each step is one compare-and-swap.
type Grant struct {
	ID string
	// Version is zero until the grant is stored.
	Version uint64
	State   GrantState
	// Secret authenticates its codes and refresh tokens.
	Secret []byte
	Terms  Terms
	Person Person
	// Deadline ends the present state, and the record stays until KeepUntil.
	Deadline, KeepUntil time.Time

	// Generation numbers the current refresh token, which was issued at Rotated.
	Generation uint32
	// BoundFrom is the first Generation to which Binding applies, if a refresh has set that.
	BoundFrom uint32
	Rotated   time.Time
	// Audience and Binding are those of its first access token.
	Audience string
	Binding  GrantBinding
	// Issued are its access tokens that may still be valid.
	Issued []Revocation
	// Origin is the network address that has started a new request. A store needs it only
	// to share its room fairly, and does not keep it.
	Origin string
}

// A GrantBinding is the key that a grant's refresh tokens are tied to. The zero value ties them to the client alone.
type GrantBinding struct {
	// Key or Thumbprint was offered without proof, and goes into every later token.
	Key        *Key
	Thumbprint *Thumbprint
	// DPoPKey or Certificate is what a public client must show at each refresh.
	DPoPKey, Certificate *Thumbprint
}

// ErrConflict says that another request has changed a record first.
var ErrConflict = errors.New("it has been changed by another request")

// A GrantStore keeps grants, and the IDs of used assertions. Its writes are durable when they return,
// and may delete the records that have expired by now. It must be safe for concurrent use.
type GrantStore interface {
	// Grant returns ErrNotFound for an unknown ID.
	Grant(ctx context.Context, id string) (*Grant, error)
	// SaveGrant returns ErrConflict unless the stored Version is the grant's.
	SaveGrant(ctx context.Context, now time.Time, grant *Grant) error
	// GrantsOf lists the IDs of a person's grants.
	GrantsOf(ctx context.Context, person string) ([]string, error)
	// Spend records an assertion as used until it expires. It returns ErrConflict if it was used before.
	Spend(ctx context.Context, now time.Time, issuer, id string, expires time.Time) error
	// Spent reports whether an assertion has been used.
	Spent(ctx context.Context, issuer, id string) (bool, error)
}
