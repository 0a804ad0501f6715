package verifier_test

import (
	"testing"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/core/verifier"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/wire/b64"
)

// newClockless believes that it is 1970, while its tokens are dated today.
func newClockless(t *testing.T, config verifier.Config) (*fixture, func(sequence byte) *attempt) {
	config.Clockless = true
	f := newFixture(t, config)
	today := f.clock.Now()
	f.clock.Set(time.Unix(5, 0))
	return f, func(sequence byte) *attempt {
		a := f.forPSK(kit.Key(string(rune('a'+sequence)), core.PSK))
		a.claims.IssuedAt, a.claims.Lifetime, a.claims.ClientNonce = today, time.Hour, f.ClientNonce()
		a.claims.ID = b64.Encode([]byte{'e', 'd', 'g', 'e', 0, sequence})
		return a
	}
}

func TestLifetimeCountsFromTheFirstUpload(t *testing.T) {
	f, numbered := newClockless(t, verifier.Config{NoClientNonce: true})
	unseen, first, later := numbered(1), numbered(2), numbered(3)
	f.clock.Advance(24 * time.Hour)
	kit.Check(f.hold(first))
	f.clock.Advance(time.Hour - time.Second)
	kit.Check(f.hold(first))
	f.admits(onSession(first.claims.Confirmation.Key))

	f.clock.Advance(time.Second)
	f.refuses(onSession(first.claims.Confirmation.Key), core.InvalidToken, "expired")
	kit.WantRefusal(t, f.hold(first), core.InvalidToken, "expired")
	kit.WantRefusal(t, f.hold(unseen), core.InvalidToken, "a later one, has expired")
	kit.WantRefusal(t, f.hold(first), core.InvalidToken, "expired")
	kit.Check(f.hold(later))
}

func TestFullTableStartsNoCountdownTwice(t *testing.T) {
	f, numbered := newClockless(t, verifier.Config{HeldTokens: 3})
	for sequence := range byte(4) {
		kit.Check(f.hold(numbered(sequence)))
	}
	kit.WantRefusal(t, f.hold(numbered(0)), core.InvalidToken, "has expired")
}

func TestClocklessRefusals(t *testing.T) {
	f, numbered := newClockless(t, verifier.Config{})
	restarted, _ := newClockless(t, verifier.Config{})
	for _, c := range []struct {
		hint   string
		change func(*core.Claims)
	}{
		{"needs exi", func(c *core.Claims) { c.Lifetime = 0 }},
		{"a cti of the audience", func(c *core.Claims) { c.ID = b64.Encode([]byte("lamp\x01")) }},
		{"a cti of the audience", func(c *core.Claims) { c.ID = b64.Encode([]byte("edge")) }},
		{"for audience", func(c *core.Claims) { c.Audience = []string{"lamp"} }},
		{"fresh cnonce", func(c *core.Claims) { c.ClientNonce = nil }},
		{"fresh cnonce", func(c *core.Claims) { c.ClientNonce = restarted.ClientNonce() }},
	} {
		a := numbered(1)
		c.change(&a.claims)
		kit.WantRefusal(t, f.hold(a), core.InvalidToken, c.hint)
	}
	timely, late := numbered(1), numbered(2)
	kit.Check(f.hold(timely))
	f.clock.Advance(5 * time.Minute)
	kit.WantRefusal(t, f.hold(late), core.InvalidToken, "fresh cnonce")
	kit.Check(f.hold(timely))
}
