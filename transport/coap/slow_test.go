package coap_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"
	"github.com/plgd-dev/go-coap/v3/mux"

	"github.com/edgeauth/edgeauth"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/wire/coapmsg"
)

// A turnstile answers with the request's path and body. For /slow, it first waits until the test lets it through.
type turnstile struct {
	waiting chan string
	pass    chan struct{}
}

func newTurnstile() *turnstile { return &turnstile{make(chan string, 512), make(chan struct{})} }

func (g *turnstile) serve(w mux.ResponseWriter, r *mux.Message) {
	path := kit.Must(r.Path())
	text := path + string(kit.Must(r.ReadBody()))
	if path == "/slow" {
		g.waiting <- text
		select {
		case <-g.pass:
		case <-r.Context().Done():
		}
	}
	_ = w.SetResponse(codes.Content, message.TextPlain, strings.NewReader(text))
}

func TestSlowHandlerGetsAnEmptyACKAndHoldsUpNobody(t *testing.T) {
	eachStation(t, "", func(t *testing.T, connect func(mux.HandlerFunc) *station) {
		g := newTurnstile()
		s := connect(g.serve)
		slow := s.protect(requestWith("s", codes.POST, "/slow"))
		for range 2 { // as if the first ACK were lost
			s.write(slow)
			if got := s.read(); got.Type != message.Acknowledgement || got.Code != codes.Empty {
				t.Fatalf("got %v", got)
			}
		}
		s.want(s.ask(requestWith("q", codes.POST, "/quick")), codes.Content, "/quick")
		close(g.pass)
		separate := s.want(s.next(), codes.Content, "/slow")
		if separate.Type != message.Confirmable || string(separate.Token) != "s" || len(g.waiting) != 1 {
			t.Errorf("got %v, after %d runs", separate, len(g.waiting))
		}
	})
}

// After many quick calls, the read loop runs the handler itself.
func TestHandlerThatBlocksInTheReadLoopHoldsUpNobody(t *testing.T) {
	eachStation(t, "", func(_ *testing.T, connect func(mux.HandlerFunc) *station) {
		g := newTurnstile()
		s := connect(g.serve)
		quick := requestWith("q", codes.GET, "/quick")
		for range 1000 {
			s.want(s.ask(quick), codes.Content, "/quick")
		}
		s.send(requestWith("s", codes.GET, "/slow"))
		s.want(s.read(), codes.Empty, "")
		s.want(s.ask(quick), codes.Content, "/quick")
		close(g.pass)
		s.want(s.next(), codes.Content, "/slow")
	})
}

func TestChangesToOneResourceKeepTheirOrder(t *testing.T) {
	eachStation(t, "", func(t *testing.T, connect func(mux.HandlerFunc) *station) {
		g := newTurnstile()
		s := connect(g.serve)
		for number := range 10 {
			report := requestWith(fmt.Sprint(number), codes.PUT, "/slow")
			report.Type = message.NonConfirmable
			report.Payload = report.Token
			s.send(report)
		}
		s.want(s.ask(requestWith("q", codes.GET, "/quick")), codes.Content, "/quick")
		close(g.pass)
		for number := range 10 {
			if got := <-g.waiting; got != fmt.Sprint("/slow", number) {
				t.Fatalf("got %s in place %d", got, number)
			}
		}
	})
}

func TestRequestOverAPeersLimitRunsWhenItIsRetransmitted(t *testing.T) {
	eachStation(t, "", func(_ *testing.T, connect func(mux.HandlerFunc) *station) {
		g := newTurnstile()
		s := connect(g.serve)
		for number := range 32 {
			stuck := requestWith(fmt.Sprint(number), codes.GET, "/slow")
			stuck.Type = message.NonConfirmable
			s.send(stuck)
			<-g.waiting
		}
		excess := s.protect(requestWith("q", codes.GET, "/quick"))
		s.write(excess)
		if s.security == nil { // a ping shows that the server has read the request. Under OSCORE, it has another peer.
			s.write(message.Message{Type: message.Confirmable, MessageID: 999})
			s.want(s.read(), codes.Empty, "")
		}
		other := newStation(s.node, "other", s.security == nil)
		other.want(other.ask(requestWith("q", codes.GET, "/quick")), codes.Content, "/quick")
		g.pass <- struct{}{}
		s.want(s.next(), codes.Content, "/slow")
		s.write(excess)
		s.want(s.next(), codes.Content, "/quick")
	})
}

func TestUnauthenticatedClientsCannotTakeEveryHandler(t *testing.T) {
	g := newTurnstile()
	n := startWith(t, "", g.serve)
	stuck := kit.Must(coapmsg.Encode(requestWith("s", codes.GET, "/slow")))
	for number := range 260 {
		kit.Must(rawPlain(n).Write(stuck))
		if number < 256 {
			<-g.waiting
		}
	}
	c := n.Client(n.Register(edgeauth.Client{}))
	for _, origin := range origins(n) {
		ask(t, c, codes.GET, origin+"/quick").want(codes.Content)
	}
	if len(g.waiting) > 0 {
		t.Errorf("%d handlers run beyond the limit", len(g.waiting))
	}
}

func TestLateResponseStaysWithItsRequestThoughTheTokenIsReused(t *testing.T) {
	late := make(chan func(), 2)
	n := startProtected(t, "", func(w mux.ResponseWriter, r *mux.Message) {
		conn := w.Conn()
		m := conn.AcquireMessage(conn.Context())
		m.SetCode(codes.Content)
		m.SetToken(r.Token())
		m.SetBody(strings.NewReader(string(kit.Must(r.ReadBody()))))
		late <- func() { _ = conn.WriteMessage(m) }
	})
	s := newStation(n, "station", false)
	send := func(body string) {
		m := requestWith("t", codes.FETCH, "/lamp")
		m.Payload = []byte(body)
		s.send(m)
		s.want(s.read(), codes.Empty, "")
	}
	send("earlier")
	earlier := s.calls["t"]
	send("later")
	go (<-late)()
	if _, err := s.calls["t"].Open(s.readOuter()); err == nil {
		t.Fatal("the response to the earlier request is bound to the later one")
	}
	s.want(kit.Must(earlier.Open(s.outer)), codes.Content, "earlier")
}

func TestHandlerCanSendRequestsToItsPeer(t *testing.T) {
	closed := make(chan struct{})
	n := startProtected(t, "", func(w mux.ResponseWriter, r *mux.Message) {
		w.Conn().AddOnClose(func() { close(closed) })
		answer, err := w.Conn().Get(r.Context(), "/version")
		if err != nil {
			_ = w.SetResponse(codes.BadGateway, message.TextPlain, nil)
			return
		}
		_ = w.SetResponse(codes.Content, message.TextPlain, answer.Body())
	})
	s := newStation(n, "station", true)
	s.send(requestWith("t", codes.GET, "/lamp"))
	asked := s.read()
	for asked.Code == codes.Empty {
		asked = s.read()
	}
	if path, _ := asked.Options.Path(); asked.Code != codes.GET || path != "/version" {
		t.Fatalf("got %v", asked)
	}
	answer := coapmsg.Reply(asked, codes.Content)
	answer.Payload = []byte("1.2")
	s.write(answer)
	s.want(s.next(), codes.Content, "1.2")
	kit.Check(s.socket.Close())
	select {
	case <-closed:
	case <-time.After(patience):
		t.Error("the handler has not learnt that the session is closed")
	}
}

func TestLostSeparateResponseIsRetransmitted(t *testing.T) {
	eachStation(t, "", func(_ *testing.T, connect func(mux.HandlerFunc) *station) {
		g := newTurnstile()
		s := connect(g.serve)
		slow := requestWith("s", codes.POST, "/slow")
		slow.Payload = []byte(digits) // whose echo takes most of the credit
		s.send(slow)
		s.want(s.read(), codes.Empty, "")
		close(g.pass)
		s.readOuter()
		s.readOuter()
		s.want(s.next(), codes.Content, "/slow"+digits)
	})
}

func TestCopyOfAnOSCORERequestDivertsNothing(t *testing.T) {
	f, g := newFeed(), newTurnstile()
	n := startProtected(t, "", func(w mux.ResponseWriter, r *mux.Message) {
		if r.HasOption(message.Observe) {
			f.serve(w, r)
			return
		}
		g.serve(w, r)
	})
	s, eavesdropper := newStation(n, "station", false), rawPlain(n)
	observed := f.observe(s)
	slow := s.protect(requestWith("s", codes.GET, "/slow"))
	s.write(slow)
	s.want(s.read(), codes.Empty, "")
	kit.Must(eavesdropper.Write(kit.Must(coapmsg.Encode(slow))))
	if got := rawRequest(eavesdropper, message.Message{MessageID: 99}); got.Type != message.Reset { // a ping
		t.Fatalf("the copy got %v", got)
	}
	close(g.pass)
	s.want(s.next(), codes.Content, "/slow")

	// A client that has really moved gets its response by asking again.
	if got := rawRequest(eavesdropper, slow); got.Type != message.Acknowledgement || got.Code == codes.Empty {
		t.Errorf("a later copy got %v", got)
	}
	observed.notify("second")
	s.want(s.next(), codes.Content, "second")
}

func TestReportIsServedThoughItsSessionIsClosedAtOnce(t *testing.T) {
	ended, outcome := make(chan struct{}), make(chan error)
	n := startProtected(t, "[limits]\ndtls_sessions = 1", func(_ mux.ResponseWriter, r *mux.Message) {
		<-ended
		outcome <- r.Context().Err()
	})
	s := newStation(n, "station", true)
	report := requestWith("r", codes.POST, "/reports")
	report.Type = message.NonConfirmable
	s.send(report)
	kit.Check(s.socket.Close())
	token := kit.Must(n.Client(overHTTPS(n, "next")).CoAPToken(t.Context()))
	kit.Eventually(t, "room for another session", func() bool {
		return dialWithToken(n, token).Ping(t.Context()) == nil
	})
	close(ended)
	select {
	case err := <-outcome:
		if err != nil {
			t.Errorf("the handler's context has ended: %v", err)
		}
	case <-time.After(patience):
		t.Error("the handler has not run")
	}
}
