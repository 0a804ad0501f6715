package coap_test

import (
	"context"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"
	"github.com/plgd-dev/go-coap/v3/mux"

	"github.com/edgeauth/edgeauth"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
	"github.com/edgeauth/edgeauth/internal/wire/coapmsg"
	"github.com/edgeauth/edgeauth/internal/wire/oscore"
)

func TestResetEndsAnObservation(t *testing.T) {
	n, observing := testnode.Open(t, ""), make(chan context.Context, 1)
	handler := mux.HandlerFunc(func(w mux.ResponseWriter, r *mux.Message) {
		observing <- r.Context()
		tick(w, r)
	})
	kit.Check(n.Start(edgeauth.Handlers{CoAP: n.RequireCoAP()(handler)}))
	token := newToken(n, edgeauth.Client{})
	session := rawDTLS(n, token.Value, token.Key.Secret())
	send := func(m message.Message) { kit.Must(session.Write(kit.Must(coapmsg.Encode(m)))) }
	kit.Check(session.SetReadDeadline(time.Now().Add(patience)))
	answerNext := func(with message.Type) {
		for buffer := make([]byte, 2048); ; {
			if m := kit.Must(coapmsg.Decode(buffer[:kit.Must(session.Read(buffer))])); m.Type == message.Confirmable {
				send(message.Message{Type: with, MessageID: m.MessageID})
				return
			}
		}
	}
	send(request(codes.GET, "tick", message.Option{ID: message.Observe}))
	answerNext(message.Acknowledgement)
	answerNext(message.Reset)
	select {
	case <-(<-observing).Done():
	case <-time.After(patience):
		t.Error("the observation goes on")
	}
}

// A feed is a resource that changes when the test says so. Other methods than GET are reports.
type feed struct {
	registrations chan registration
	reports       chan string
}

type registration struct {
	ctx   context.Context
	conn  mux.Conn
	token message.Token
}

func newFeed() *feed { return &feed{make(chan registration, 4), make(chan string, 4)} }

func (f *feed) serve(w mux.ResponseWriter, r *mux.Message) {
	if r.Code() != codes.GET {
		f.reports <- string(kit.Must(r.ReadBody()))
		_ = w.SetResponse(codes.Changed, message.TextPlain, nil)
		return
	}
	_ = w.SetResponse(codes.Content, message.TextPlain, strings.NewReader("first"))
	if r.HasOption(message.Observe) {
		w.Message().SetObserve(1)
		f.registrations <- registration{r.Context(), w.Conn(), r.Token()}
	}
}

// observe registers a station, and returns the handler's side of the observation.
func (f *feed) observe(s *station, options ...message.Option) registration {
	s.t.Helper()
	s.want(s.ask(requestWith("o", codes.GET, "/feed", append(options, observeOption)...)), codes.Content, "first")
	return <-f.registrations
}

// notify returns at once. The channel gets the outcome.
func (r registration) notify(body string) <-chan error {
	m := r.conn.AcquireMessage(r.ctx)
	m.SetCode(codes.Content)
	m.SetToken(r.token)
	m.SetObserve(2)
	m.SetBody(strings.NewReader(body))
	outcome := make(chan error, 1)
	go func() { outcome <- r.conn.WriteMessage(m) }()
	return outcome
}

func TestFirstNotificationUnderOSCOREHasAPartialIV(t *testing.T) {
	f := newFeed()
	s := newStation(startProtected(t, "", f.serve), "station", false)
	s.want(s.ask(requestWith("g", codes.GET, "/feed")), codes.Content, "first")
	if header := kit.Must(oscore.ReadHeader(s.outer)); header.PartialIV != nil {
		t.Errorf("a plain response has the Partial IV %x", header.PartialIV)
	}
	f.observe(s)
	if header := kit.Must(oscore.ReadHeader(s.outer)); header.PartialIV == nil {
		t.Error("the first notification has no Partial IV")
	}
}

func TestNotificationsHaveTheBlockSizeOfTheRegistration(t *testing.T) {
	eachStation(t, "", func(t *testing.T, connect func(mux.HandlerFunc) *station) {
		f, state := newFeed(), strings.Repeat("0123456789", 30)
		s := connect(f.serve)
		observed := f.observe(s, block2(coapmsg.Block{Size: 64}))
		outcome := observed.notify(state)
		// The handler would answer "first", so the later blocks must come from the notification.
		if got := s.download(requestWith("b", codes.GET, "/feed"), s.next(), 64); got != state {
			t.Errorf("got %q", got)
		}
		kit.Check(<-outcome)
	})
}

func TestLostNotificationIsRetransmitted(t *testing.T) {
	eachStation(t, "", func(t *testing.T, connect func(mux.HandlerFunc) *station) {
		f := newFeed()
		s := connect(f.serve)
		outcome := f.observe(s).notify("second")
		lost := s.readOuter()
		again := s.want(s.next(), codes.Content, "second")
		if again.MessageID != lost.MessageID || <-outcome != nil {
			t.Errorf("message %d came again as %d", lost.MessageID, again.MessageID)
		}
	})
}

// wantToBeDropped fails unless cause ends the station's observation with 5.03. It skips retransmissions.
func (s *station) wantToBeDropped(cause func()) {
	s.t.Helper()
	earlier := s.outer.MessageID
	cause()
	for s.readOuter().MessageID == earlier {
		continue
	}
	last := s.outer
	if s.security != nil {
		last = kit.Must(s.calls["o"].Open(last))
	}
	if s.want(last, codes.ServiceUnavailable, ""); last.Options.HasOption(message.Observe) {
		s.t.Error("the last notification has an Observe option")
	}
}

func TestObserverIsToldOfAGracefulStop(t *testing.T) {
	eachStation(t, "", func(t *testing.T, connect func(mux.HandlerFunc) *station) {
		f := newFeed()
		s := connect(f.serve)
		observed := f.observe(s)
		s.wantToBeDropped(s.node.Restart)
		if observed.ctx.Err() == nil {
			t.Error("the observation goes on")
		}
	})
}

func TestQuietObserverStaysWhileItAcknowledges(t *testing.T) {
	eachStation(t, "[limits]\ndtls_idle = '10m'", func(_ *testing.T, connect func(mux.HandlerFunc) *station) {
		f := newFeed()
		s := connect(f.serve)
		observed := f.observe(s)
		s.node.Clock.Advance(11 * time.Minute)
		s.want(s.next(), codes.Content, "first")
		outcome := observed.notify("second")
		s.want(s.next(), codes.Content, "second")
		kit.Check(<-outcome)

		s.node.Clock.Advance(11 * time.Minute)
		s.want(s.read(), codes.Content, "second") // which the station does not acknowledge
		s.wantToBeDropped(func() { s.node.Clock.Advance(2 * time.Minute) })
	})
}

func TestObserverThatIsEvictedIsTold(t *testing.T) {
	eachStation(t, "[limits]\ndtls_sessions = 1", func(_ *testing.T, connect func(mux.HandlerFunc) *station) {
		f := newFeed()
		s := connect(f.serve)
		f.observe(s)
		s.wantToBeDropped(func() {
			s.node.Clock.Advance(time.Minute)
			newcomer := newStation(s.node, "newcomer", s.security == nil)
			newcomer.want(newcomer.ask(requestWith("g", codes.GET, "/feed")), codes.Content, "first")
		})
	})
}

func TestReportOfAnObserverThatHasMovedIsNotLost(t *testing.T) {
	eachStation(t, "", func(t *testing.T, connect func(mux.HandlerFunc) *station) {
		f, state := newFeed(), strings.Repeat("0123456789", 100)
		s := connect(f.serve)
		observed := f.observe(s)
		s.relay.RebindAfter(0)
		s.relay.Take()
		report := requestWith("r", codes.POST, "/reports")
		report.Type = message.NonConfirmable
		report.Payload = []byte("21.5")
		s.send(report)
		if response := s.want(s.next(), codes.Changed, ""); !response.Options.HasOption(message.Echo) {
			t.Error("the response has no preemptive Echo value")
		}
		if got := <-f.reports; got != "21.5" {
			t.Errorf("the handler got %q", got)
		}

		// The station ignores that Echo value. Notifications still reach it, within the amplification limit.
		outcome := observed.notify(state)
		first := s.read()
		balance := 0
		for _, datagram := range s.relay.Take() {
			if size := len(datagram.Bytes) + 62; datagram.FromClient {
				balance += 3 * size
			} else {
				balance -= size
			}
		}
		if balance < 0 {
			t.Errorf("the new address has got %d bytes too many", -balance)
		}
		s.acknowledge(first)
		if got := s.download(requestWith("b", codes.GET, "/feed"), first, 1024); got != state {
			t.Errorf("got %q", got)
		}
		kit.Check(<-outcome)
	})
}

func TestNotificationDoesNotOvertakeTheFirstResponse(t *testing.T) {
	eachStation(t, "", func(_ *testing.T, connect func(mux.HandlerFunc) *station) {
		f := newFeed()
		s := connect(func(w mux.ResponseWriter, r *mux.Message) {
			registration{r.Context(), w.Conn(), r.Token()}.notify("second")
			runtime.Gosched()
			f.serve(w, r)
		})
		f.observe(s)
		s.want(s.next(), codes.Content, "second")
	})
}
