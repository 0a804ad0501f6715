package firmware_test

import (
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/plgd-dev/go-coap/v3/message/codes"

	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

func TestRestartOfEitherSide(t *testing.T) {
	inEachPairing(t, nil, func(t *testing.T, s *site) {
		s.put("on")
		s.user.restart()
		s.wantState("on")

		// Only a server without a clock forgets which tokens are valid.
		token := s.token()
		s.restartServer()
		s.wantState("on")
		if isNew := s.token() != token; isNew != s.isClockless() {
			t.Fatalf("the client has a new token: %v", isNew)
		}
		if got := s.upload(token); (got == codes.Unauthorized) != s.isClockless() {
			t.Fatalf("an upload of the token from before the restart got %v", got)
		}

		// The news of a restart may be forged, so the client leaves it to the application to repeat a POST.
		s.restartServer()
		got := s.user.do(codes.POST, "/count", "once")
		if got.err == nil || !s.goClient && !errors.Is(got.err, errInterrupted) {
			t.Fatalf("got %+v", got)
		}
		s.user.do(codes.POST, "/count", "once").want(t, codes.Changed, "once")
		if runs := s.lamp.count("once"); runs != 1 {
			t.Fatalf("the POST ran %d times", runs)
		}
		if s.goClient {
			return
		}

		// The C client observes again when the last state is no longer fresh.
		states, _ := s.user.observe("/lamp")
		states.awaitBody(t, "on")
		s.restartServer()
		s.lamp.set("restarted")
		kit.Eventually(t, "a new registration", func() bool {
			s.advanceAll(time.Second)
			return states.has("restarted")
		})
		s.put("notified")
		states.awaitBody(t, "notified")
	})
}

// The node forgets its contexts, its observers and the tokens that it has issued.
func TestRestartOfTheIssuer(t *testing.T) {
	onEachBoard(t, func(t *testing.T, b *board) {
		s := newSite(t, b, plan{})
		s.wantState("off")
		token := s.token()
		s.server.list.await(t, "the empty list", func(r response) bool { return r.code == codes.Content })
		s.node.Restart()
		s.wantState("off")

		kit.Must(s.node.Admin().RevokeToken(t.Context(), []byte(token)))
		kit.Eventually(t, "a new registration for the list", func() bool {
			s.server.advance(time.Second)
			return slices.ContainsFunc(s.server.list.all(), func(r response) bool { return lists(r, token) })
		})
		s.wantNewToken(token)
	})
}
