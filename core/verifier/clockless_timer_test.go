package verifier_test

import (
	"bytes"
	"testing"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/core/verifier"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/tokens/cwt"
)

// A machine has a clock with a monotonic reading, as time.Now is.
type machine struct {
	now       time.Time
	suspended time.Duration
}

func (m *machine) run(d time.Duration) { m.now = m.now.Add(d) }
func (m *machine) set(d time.Duration) { m.now = kit.ShiftWallClock(m.now, d) }

func (m *machine) sleep(d time.Duration) {
	m.suspended += d
	m.set(d)
}

// onMachine is newClockless for a verifier that runs on m.
func onMachine(t *testing.T, m *machine) (*fixture, func(sequence byte) *attempt) {
	f, numbered := newClockless(t, verifier.Config{})
	f.Verifier = kit.Must(verifier.New(verifier.Config{
		Audiences: []string{"edge"},
		Keys:      f.ring,
		Decoders:  []core.Decoder{cwt.Codec{}},
		Clockless: true,
		Now:       func() time.Time { return m.now },
	}))
	f.SetSuspended(func() time.Duration { return m.suspended })
	return f, numbered
}

func TestLifetimeCountsSuspendAndIgnoresTheWallClock(t *testing.T) {
	m := &machine{now: time.Now(), suspended: 5 * time.Hour}
	f, numbered := onMachine(t, m)
	first := numbered(1)
	kit.Check(f.hold(first))
	m.set(24 * time.Hour)
	m.run(30 * time.Minute)
	m.sleep(30*time.Minute - time.Second)
	f.admits(onSession(first.claims.Confirmation.Key))

	m.sleep(time.Second)
	f.refuses(onSession(first.claims.Confirmation.Key), core.InvalidToken, "expired")
	kit.WantRefusal(t, f.hold(first), core.InvalidToken, "expired")

	later := numbered(2)
	kit.Check(f.hold(later)) // which forgets the first countdown
	f.refuses(onSession(first.claims.Confirmation.Key), core.InvalidToken, "")
	f.admits(onSession(later.claims.Confirmation.Key))
}

func TestClientNonceGoesByTheTimer(t *testing.T) {
	for name, passAnHour := range map[string]func(*machine, time.Duration){
		"running":   (*machine).run,
		"suspended": (*machine).sleep,
	} {
		t.Run(name, func(t *testing.T) {
			m := &machine{now: time.Now()}
			f, _ := onMachine(t, m)
			old := f.ClientNonce()
			passAnHour(m, time.Hour)
			m.set(-time.Hour)
			if bytes.Equal(f.ClientNonce(), old) {
				t.Fatal("setting the clock back has revived a cnonce that is an hour old")
			}
		})
	}
}
