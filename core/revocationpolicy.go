package core

import (
	"context"
	"time"
)

// A ClockHistory knows which times the server's clock had reached before it was set back. A token
// that had expired by then must stay expired, since the record of its revocation may have been deleted.
type ClockHistory interface {
	// OwnTokenExpired is asked about a token of this server's, with its [Claims.Epoch].
	OwnTokenExpired(epoch byte, issued, expires time.Time) bool
	// OutsideTokenExpired is asked about a token that another clock has dated, after its dates were found valid.
	OutsideTokenExpired(expires time.Time) bool
}

// OwnRevocations is the RevocationStore of a node's own tokens. Beside those that the store knows
// of, it counts as revoked those that had expired before the clock was set back.
type OwnRevocations struct {
	RevocationStore
	Clock ClockHistory
	// InCluster is set if other nodes issue these tokens too, each with its own count of epochs.
	InCluster bool
}

// Revoked implements RevocationSource.
func (o *OwnRevocations) Revoked(ctx context.Context, token *Token) (bool, error) {
	claims := &token.Claims
	if expiresByTimer(claims) {
		return o.RevocationStore.Revoked(ctx, token)
	}
	if !o.InCluster && o.Clock.OwnTokenExpired(claims.Epoch(), claims.IssuedAt, claims.Expires) {
		return true, nil
	}
	revoked, err := o.RevocationStore.Revoked(ctx, token)
	if revoked || err != nil {
		return revoked, err
	}
	// This comes last, since the store has now found that the clock agrees with the cluster's.
	// Otherwise this node's own tokens would vouch for a wrong clock.
	if o.InCluster && o.Clock.OutsideTokenExpired(claims.Expires) {
		return false, errExpiredEarlier()
	}
	return false, nil
}

// OutsideRevocations is the RevocationSource of other issuers' tokens. It asks each of Sources in turn,
// and refuses a token that had expired before the clock was set back.
type OutsideRevocations struct {
	Sources []RevocationSource
	Clock   ClockHistory
}

// Revoked implements RevocationSource.
func (o *OutsideRevocations) Revoked(ctx context.Context, token *Token) (bool, error) {
	if !expiresByTimer(&token.Claims) && o.Clock.OutsideTokenExpired(token.Claims.Expires) {
		return false, errExpiredEarlier()
	}
	for _, source := range o.Sources {
		if revoked, err := source.Revoked(ctx, token); revoked || err != nil {
			return revoked, err
		}
	}
	return false, nil
}

// expiresByTimer reports whether a token has exi, so that the date does not matter for it.
func expiresByTimer(claims *Claims) bool { return claims.Lifetime > 0 }

func errExpiredEarlier() error {
	const problem = "the server's clock is not set, or has gone back since the token expired; get a new token"
	return Refuse(InvalidToken, problem)
}
