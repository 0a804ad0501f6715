package firmware_test

import (
	"bytes"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/plgd-dev/go-coap/v3/message/codes"

	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/wire/cosemsg"
)

// text returns a body of this length. No two of its blocks are the same.
func text(prefix string, length int) string {
	var body strings.Builder
	for body.Len() < length {
		fmt.Fprintf(&body, "%s%d ", prefix, body.Len())
	}
	return body.String()[:length]
}

func TestRequestsAreProtectedAndLimitedToTheirPermissions(t *testing.T) {
	inEachPairing(t, nil, func(t *testing.T, s *site) {
		const secret = "a secret state"
		s.put(secret)
		s.wantState(secret)
		s.user.do(codes.GET, "/lamp?a=b%20c", "").want(t, codes.Content, secret+"a=b%20c")
		for _, refused := range []struct {
			method codes.Code
			path   string
			want   codes.Code
		}{
			{codes.DELETE, "/lamp", codes.MethodNotAllowed},
			{codes.GET, "/lamp?a=b", codes.Forbidden},
			{codes.GET, "/other", codes.Forbidden},
			{codes.GET, "/missing", codes.NotFound},
		} {
			if got := s.user.do(refused.method, refused.path, ""); got.err != nil || got.code != refused.want {
				t.Errorf("%v %s: got %+v, want %v", refused.method, refused.path, got, refused.want)
			}
		}
		s.wantState(secret)
		for _, datagram := range s.toServer.Take() {
			if bytes.Contains(datagram.Bytes, []byte(secret)) {
				t.Fatalf("in clear: %q", datagram.Bytes)
			}
		}
	})
}

func TestEveryShapeOfToken(t *testing.T) {
	onEachBoard(t, func(t *testing.T, b *board) {
		for flags, algorithm := range map[string]int64{
			"--cipher AES-CCM-16-64-128":                10,
			"--cipher AES-CCM-16-128-128 --clockless":   30,
			"--cipher AES-CCM-16-128-256 --no-cwt-tag":  31,
			"--no-cwt-tag --clockless --integer-claims": 10,
		} {
			t.Run(flags, func(t *testing.T) {
				t.Parallel()
				s := newSite(t, b, plan{goClient: true, resourceFlags: flags})
				s.wantState("off")
				token := s.token()
				hasTag := strings.HasPrefix(token, "\xd8\x3d")
				wantsTag := !strings.Contains(flags, "--no-cwt-tag")
				if kit.Must(cosemsg.Parse([]byte(token))).Algorithm != algorithm || hasTag != wantsTag {
					t.Fatalf("got %x", token)
				}
				s.revoke(token)
				s.wantNewToken(token)
			})
		}
	})
}

func TestCredentialsFromAHeader(t *testing.T) {
	onEachBoard(t, func(t *testing.T, b *board) {
		s := newSite(t, b, plan{builtIn: true, resourceFlags: "--clockless --cipher AES-CCM-16-128-256"})
		s.wantState("off")
		s.revoke(s.token())
	})
}

func TestBlocks(t *testing.T) {
	onEachBoard(t, func(t *testing.T, b *board) {
		for name, p := range map[string]plan{
			"C to node, 16":   {nodeServes: true, blockSize: 16},
			"C to node, 64":   {nodeServes: true, blockSize: 64},
			"C to node, 1024": {nodeServes: true, blockSize: 1024},
			"C to C, 16":      {blockSize: 16, resourceFlags: "--clockless"},
			"C to C, 1024":    {blockSize: 1024},
			"Go to C":         {goClient: true},
		} {
			t.Run(name, func(t *testing.T) {
				t.Parallel()
				testBlocks(t, newSite(t, b, p))
			})
		}
	})
}

func testBlocks(t *testing.T, s *site) {
	for _, length := range []int{0, s.blockSize, s.blockSize + 1, 128, 129, 2 * s.blockSize, 1100} {
		body := text("down", length)
		s.lamp.set(body)
		s.wantState(body)
	}
	if !s.nodeServes { // the C server takes only a body that fits one datagram
		if got := s.user.do(codes.PUT, "/lamp", text("up", 3*s.blockSize)); got.code != codes.RequestEntityTooLarge {
			t.Fatalf("got %+v", got)
		}
		s.wantState(text("down", 1100))
		s.put(text("up", s.blockSize))
		s.wantState(text("up", s.blockSize))
		return
	}
	for _, length := range []int{s.blockSize, s.blockSize + 1, 2 * s.blockSize, 1100} {
		body := text("both", length)
		s.user.do(codes.POST, "/count", body).want(t, codes.Changed, body)
		if runs := s.lamp.count(body); runs != 1 {
			t.Fatalf("a POST of %d bytes ran %d times", length, runs)
		}
	}
}

func TestObservation(t *testing.T) {
	inEachPairing(t, func(p *plan) { p.blockSize = 64 }, func(t *testing.T, s *site) {
		states, cancel := s.user.observe("/lamp")
		states.awaitBody(t, "off")
		writer := s.addGoUser("writer", permissions, s.serverAddress())
		for _, state := range []string{"on", text("long", 500), text("other", 500), "dim"} {
			writer.do(codes.PUT, "/lamp", state).want(t, codes.Changed, "")
			states.awaitBody(t, state)
		}
		cancel()
		s.put("unseen")
		s.wantState("unseen")
		if got := states.all(); len(got) != 5 {
			t.Fatalf("got %+v", got)
		}
	})
}

// wantNewToken checks that the server no longer takes a token, and that the client goes on with another.
func (s *site) wantNewToken(old string) {
	s.t.Helper()
	if s.goClient { // it may report the refusal of its old token once
		s.user.do(codes.GET, "/lamp", "")
	}
	s.lamp.set("new")
	s.wantState("new")
	if s.token() == old {
		s.t.Fatal("the server still takes the old token")
	}
	if got := s.upload(old); got != codes.Unauthorized {
		s.t.Fatalf("an upload of the old token got %v", got)
	}
}

func shortTokens(p *plan) { p.configuration = "tokens.lifetime = '2m'" }

func TestShortTokensAreRenewedAndExpire(t *testing.T) {
	inEachPairing(t, shortTokens, func(t *testing.T, s *site) {
		s.wantState("off")
		first := s.token()
		s.advanceAll(100 * time.Second)
		s.wantState("off")
		if s.token() != first {
			t.Fatal("the token was renewed too early")
		}
		s.advanceAll(10 * time.Second)
		s.wantState("off")
		second := s.token()
		if second == first {
			t.Fatal("the token was not renewed before it expired")
		}

		// The client's clock stops, so only the server can end the token.
		s.advanceServers(119 * time.Second)
		s.wantState("off")
		if s.token() != second {
			t.Fatal("the token expired too early")
		}
		s.advanceServers(time.Second)
		s.wantNewToken(second)
	})
}

func TestObservationOfTheCClientOutlivesItsToken(t *testing.T) {
	onEachBoard(t, func(t *testing.T, b *board) {
		for _, name := range []string{"C to node", "C to C, clockless"} {
			t.Run(name, func(t *testing.T) {
				p := pairings[name]
				shortTokens(&p)
				s := newSite(t, b, p)
				states, _ := s.user.observe("/lamp")
				states.awaitBody(t, "off")
				for i, pause := range []time.Duration{110 * time.Second, time.Hour} {
					old := s.token()
					registered, notified := fmt.Sprint("registered ", i), fmt.Sprint("notified ", i)
					s.lamp.set(registered)
					s.advanceAll(pause)
					states.awaitBody(t, registered)
					s.put(notified)
					states.awaitBody(t, notified)
					if s.token() == old {
						t.Fatalf("no new token after %v", pause)
					}
				}
			})
		}
	})
}

func TestUpdateOfRightsKeepsTheContext(t *testing.T) {
	onEachBoard(t, func(t *testing.T, b *board) {
		for _, name := range []string{"Go to C", "Go to C, clockless"} {
			t.Run(name, func(t *testing.T) { testUpdate(t, newSite(t, b, pairings[name])) })
		}
	})
}

func testUpdate(t *testing.T, s *site) {
	u := s.addGoUser("panel", "read,write", s.toServer.Address)
	update := func(scope ...string) {
		t.Helper()
		if err := u.UpdateRights(t.Context(), u.origin, scope); err != nil {
			t.Fatal(err)
		}
	}
	states, _ := u.observe("/lamp")
	states.awaitBody(t, "off")
	first := s.token()

	update("read")
	u.do(codes.PUT, "/lamp", "on").want(t, codes.Forbidden, "")
	update("read", "write")
	u.do(codes.PUT, "/lamp", "on").want(t, codes.Changed, "")
	states.awaitBody(t, "on")

	update("write")
	u.do(codes.PUT, "/lamp", "unseen").want(t, codes.Changed, "")
	states.await(t, "the end of the observation", func(r response) bool { return r.code == codes.Forbidden })
	if states.has("unseen") || s.token() != first {
		t.Fatalf("the observer got %+v, or the client has a new context", states.all())
	}
}

func TestLossyLinks(t *testing.T) {
	lossy := func(p *plan) {
		p.lossSeed = 17
		p.blockSize = 128
	}
	inEachPairing(t, lossy, func(t *testing.T, s *site) {
		s.hurry()
		// On this link, an exchange fails now and then. Each POST must run at most once even so.
		var payloads []string
		for range 5 {
			kit.Eventually(t, "a POST", func() bool {
				payload := fmt.Sprint("post ", len(payloads))
				payloads = append(payloads, payload)
				return s.user.do(codes.POST, "/count", payload) == response{code: codes.Changed, body: payload}
			})
		}
		body := text("lossy", 400)
		s.lamp.set(body)
		kit.Eventually(t, "a download", func() bool { return s.succeeds(s.user.do(codes.GET, "/lamp", ""), body) })
		if s.nodeServes {
			kit.Eventually(t, "an upload", func() bool {
				return s.succeeds(s.user.do(codes.POST, "/count", body), body)
			})
		}
		kit.Eventually(t, "a notification", s.triesToNotify)
		for _, payload := range payloads {
			if runs := s.lamp.count(payload); runs > 1 {
				t.Errorf("%s ran %d times", payload, runs)
			}
		}
	})
}

// succeeds reports whether an exchange was completed. If it was, it must have this body.
func (s *site) succeeds(got response, body string) bool {
	s.t.Helper()
	if got.err == nil && got.body != body {
		s.t.Fatalf("got %+v, want %q", got, body)
	}
	return got.err == nil
}

// triesToNotify observes the lamp for a moment, and reports whether it has seen a change.
func (s *site) triesToNotify() bool {
	s.lamp.set("before")
	states, cancel := s.user.observe("/lamp")
	defer cancel()
	sees := func(state string) bool {
		for deadline := time.Now().Add(time.Second); !states.has(state) && time.Now().Before(deadline); {
			time.Sleep(5 * time.Millisecond)
		}
		return states.has(state)
	}
	return sees("before") && s.user.do(codes.PUT, "/lamp", "after").err == nil && sees("after")
}

// hurry lets the ticks of the client and the C server run about 50 times as fast as real time, until the test ends.
func (s *site) hurry() {
	const step = 250 * time.Millisecond
	var ticker sync.WaitGroup
	s.t.Cleanup(ticker.Wait)
	ticker.Go(func() {
		for ; s.t.Context().Err() == nil; time.Sleep(step / 50) {
			s.user.advance(step)
			if s.server != nil {
				s.server.advance(step)
			}
		}
	})
}
