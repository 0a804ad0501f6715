package admin

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/defaults"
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

// initialPrefix keeps an initial access token from being taken for base64url of a CWT.
const initialPrefix = "ei~"

func (s *service) enrol(ctx context.Context, wanted Enrolment) (InitialAccessToken, error) {
	if wanted.Uses < 0 || wanted.Lifetime < 0 {
		return InitialAccessToken{}, errors.New("the uses and the lifetime must not be negative")
	}
	allowed, err := s.checkAllowances(ctx, wanted.Allow)
	if err != nil {
		return InitialAccessToken{}, err
	}
	grants, err := parseGrants(wanted.Grants)
	if err != nil {
		return InitialAccessToken{}, err
	}
	now := s.Now()
	token := InitialAccessToken{
		Token:   initialPrefix + secret.Text(32),
		Uses:    cmp.Or(wanted.Uses, 1),
		Expires: toSeconds(now.Add(cmp.Or(wanted.Lifetime, defaults.EnrolmentLifetime))),
	}
	err = s.Store.AddEnrolment(ctx, now, &core.Enrolment{
		Hash:    core.HashSecret(token.Token),
		Allowed: allowed,
		Grants:  grants,
		Uses:    token.Uses,
		Expires: token.Expires,
	})
	if err != nil {
		return InitialAccessToken{}, err
	}
	return token, nil
}
