package issuer

import (
	"context"
	"testing"

	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

func TestHashesAndThoseWhoWaitAreBounded(t *testing.T) {
	l := newLogins(1)
	l.hashing <- struct{}{} // one is under way
	ctx, giveUp := context.WithCancel(t.Context())
	results := make(chan error)
	for range waitingPerHash + 1 {
		go func() {
			_, err := l.check(ctx, "", "guess")
			results <- err
		}()
	}
	kit.WantRefusal(t, <-results, core.TemporarilyUnavailable, "busy") // the one too many, at once
	giveUp()
	for range waitingPerHash {
		kit.WantRefusal(t, <-results, core.TemporarilyUnavailable, "busy") // none got to hash
	}
}
