package issuer

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/secret"
	"github.com/edgeauth/edgeauth/internal/wire/b64"
)

// The server keeps nothing for an open consent page, so a sign-out has no grant there to end. It
// leaves a marker instead: an ended grant, with an ID that follows from the person's name and a
// secret that is new each time. A page carries the secret that it found, and is refused if the
// marker has another. The marker lasts as long as a page can stay open.

// SignOut ends all grants and open consent pages of a person, and revokes their tokens.
func (i *Issuer) SignOut(ctx context.Context, person string) error {
	markErr := retryConflicts(func() error { return i.markSignOut(ctx, person) })
	ids, err := i.config.Grants.GrantsOf(ctx, person)
	for _, id := range ids {
		err = errors.Join(err, i.endGrant(ctx, id))
	}
	return errors.Join(markErr, err)
}

func signOutMarkerID(person string) string {
	hash := sha256.Sum256([]byte(person))
	return "sign-out " + b64.Encode(hash[:])
}

func (i *Issuer) markSignOut(ctx context.Context, person string) error {
	id := signOutMarkerID(person)
	marker, err := i.config.Grants.Grant(ctx, id)
	if errors.Is(err, core.ErrNotFound) {
		marker = &core.Grant{ID: id, State: core.GrantEnded}
	} else if err != nil {
		return err
	}
	now := i.config.Now()
	marker.Secret = secret.Bytes(16)
	marker.KeepUntil = now.Add(core.TimeToDecide)
	return i.config.Grants.SaveGrant(ctx, now, marker)
}

// lastSignOut returns nil if the person has not signed out lately.
func (i *Issuer) lastSignOut(ctx context.Context, person string) ([]byte, error) {
	marker, err := i.config.Grants.Grant(ctx, signOutMarkerID(person))
	if errors.Is(err, core.ErrNotFound) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	return marker.Secret, nil
}

// checkSignedIn refuses terms that were shown to the person before their last sign-out.
func (i *Issuer) checkSignedIn(ctx context.Context, terms core.Terms, person core.Person) error {
	if terms.DecisionID == "" { // they have not been shown
		return nil
	}
	last, err := i.lastSignOut(ctx, person.Name)
	if err != nil {
		return err
	}
	if last != nil && !bytes.Equal(last, terms.LastSignOut) {
		return core.Refuse(core.AccessDenied, "the user has been signed out since this page was shown")
	}
	return nil
}
