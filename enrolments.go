package edgeauth

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/secret"
)

// An Enrolment lets clients register themselves (RFC 7591). Only Allow is required.
type Enrolment struct {
	// Allow is the most that they may get.
	Allow []core.Allowance `json:"allow"`
	// Grants, unless it is empty, lists the only ones that they may have.
	Grants []core.GrantType `json:"grant_types,omitempty"`
	// Uses defaults to 1, and Lifetime to 24 hours.
	Uses     int           `json:"uses,omitempty"`
	Lifetime time.Duration `json:"lifetime,omitempty"`
}

// initialPrefix keeps an initial access token from being taken for base64url of a CWT.
const initialPrefix = "ei~"

// An InitialAccessToken is handed out once: the node keeps only its hash.
type InitialAccessToken struct {
	Token   string    `json:"initial_access_token"`
	Uses    int       `json:"uses"`
	Expires time.Time `json:"expires"`
}

// Enrol makes an initial access token. [Admin.RevokeToken] withdraws one.
func (a *Admin) Enrol(ctx context.Context, enrolment Enrolment) (InitialAccessToken, error) {
	return enrol.call(ctx, a, enrolment)
}

func (f *directory) enrol(ctx context.Context, wanted Enrolment) (_ InitialAccessToken, err error) {
	if wanted.Uses < 0 || wanted.Lifetime < 0 {
		return InitialAccessToken{}, errors.New("the uses and the lifetime must not be negative")
	}
	now := f.now()
	token := InitialAccessToken{initialPrefix + secret.Text(32), cmp.Or(wanted.Uses, 1), now.Add(cmp.Or(wanted.Lifetime, 24*time.Hour)).UTC().Truncate(time.Second)}
	enrolment := &core.Enrolment{Hash: core.HashSecret(token.Token), Uses: token.Uses, Expires: token.Expires}
	if enrolment.Allowed, err = f.checkAllowances(ctx, wanted.Allow); err != nil {
		return InitialAccessToken{}, err
	}
	if enrolment.Grants, err = parseGrants(wanted.Grants); err == nil {
		err = f.store.AddEnrolment(ctx, now, enrolment)
	}
	if err != nil {
		return InitialAccessToken{}, err
	}
	return token, nil
}
