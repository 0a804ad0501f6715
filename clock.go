package edgeauth

import (
	"context"
	"errors"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/core/issuer"
	"github.com/edgeauth/edgeauth/internal/clockwatch"
	"github.com/edgeauth/edgeauth/internal/store"
)

// saveTimeEvery bounds what a power cut takes from the node's knowledge of how far time has come.
const saveTimeEvery = 10 * time.Minute

// TrustClock takes the operator's word that the clock is right, after it has jumped or gone back.
// The node's own tokens that have lapsed stay so; other issuers' are judged by their dates again.
func (a *Admin) TrustClock(ctx context.Context) error {
	_, err := trustClock.call(ctx, a, none{})
	return err
}

func (f *directory) trustClock(context.Context, none) (none, error) {
	f.watch.Trust()
	if problem := f.watch.Problem(); problem != "" {
		return none{}, errors.New(problem)
	}
	return none{}, f.store.SaveTime(0)
}

// tendClock logs each change of trust once.
func (f *directory) tendClock() {
	if problem := f.watch.Problem(); problem != f.clockProblem {
		if f.clockProblem = problem; problem == "" {
			f.logger.Info("time is trusted again")
		} else {
			f.logger.Warn("time is not trusted: " + problem)
		}
	}
	_ = f.store.SaveTime(saveTimeEvery) // a write that matters more will tell of the disk
}

func errLapsed() error {
	return core.Refuse(core.InvalidToken, "the server's clock is not set, or has gone back since the token expired; get a new token")
}

// A watchedStore adds what the clock has done to what the store knows of tokens and assertions.
type watchedStore struct {
	*store.Store
	watch *clockwatch.Watch
	// inCluster is set if other nodes issue tokens too, each with its own count of epochs.
	inCluster bool
	// issuer is set once it has been made.
	issuer *issuer.Issuer
}

func (s *watchedStore) Revoked(ctx context.Context, token *core.Token) (bool, error) {
	// A token with exi goes by a timer.
	if claims := &token.Claims; claims.Lifetime == 0 && !s.inCluster && s.watch.OwnLapsed(claims.Epoch(), claims.IssuedAt, claims.Expires) {
		return true, nil
	}
	revoked, err := s.Store.Revoked(ctx, token)
	// Only by a clock that agrees with the cluster's, or this node's tokens would vouch for a wrong one.
	if s.inCluster && !revoked && err == nil && token.Claims.Lifetime == 0 && s.watch.OtherLapsed(token.Claims.Expires) {
		return false, errLapsed()
	}
	return revoked, err
}

func (s *watchedStore) IsNew(token *core.Token) bool {
	epoch, _ := s.watch.Epoch()
	return token.Claims.Epoch() == epoch && s.issuer.Remembers(token)
}

func (s *watchedStore) epoch() (byte, error) {
	epoch, possible := s.watch.Epoch()
	if !possible {
		return 0, core.Refuse(core.TemporarilyUnavailable, "the server's clock has not been set")
	}
	return epoch, nil
}
