package coap_test

import (
	"context"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/client"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
	"github.com/edgeauth/edgeauth/internal/wire/coapmsg"
)

func counted(number int) string { return fmt.Sprintf("%0300d", number) }

func TestConcurrentPostsEachRunOnceAndGetTheirOwnBlocks(t *testing.T) {
	eachAssociation(t, func(t *testing.T, n *testnode.Node, config client.Config, origin string) {
		c := n.Client(config)
		var senders sync.WaitGroup
		for range 40 {
			senders.Go(func() {
				post := client.CoAPRequest{Method: codes.POST, URL: origin + "/count", Body: make([]byte, 9)}
				got, err := c.CoAP(t.Context(), post)
				if err != nil || got.Code != codes.Changed ||
					string(got.Body) != strings.Repeat(string(got.Body[:300]), 10) {
					t.Errorf("got %.80v, %v", got, err)
				}
			})
		}
		senders.Wait()
		ask(t, c, codes.POST, origin+"/count").want(codes.Changed, counted(41))
	})
}

func TestLaterBlockOfAForgottenResponseRunsNothing(t *testing.T) {
	n := start(t, "")
	session := dialWithToken(n, newToken(n, edgeauth.Client{}))
	secondBlock := message.Option{ID: message.Block2, Value: []byte{0x16}}
	session.do(codes.POST, "/count", nil, secondBlock).want(codes.RequestEntityIncomplete)
	session.do(codes.POST, "/count", nil).want(codes.Changed, counted(1))
}

func TestChallengedRequestRunsOnceThoughThePortChangesAgain(t *testing.T) {
	n := start(t, "")
	d := newDevice(n, oscoreToken(n))
	challenge := d.send(request(codes.POST, "count"))
	d.socket = rawPlain(n)
	challenge = d.send(request(codes.POST, "count", echoOf(challenge)))
	d.want(d.send(request(codes.POST, "count", echoOf(challenge))), codes.Changed, counted(1))
}

func TestLateCopyOfARequestRunsNothing(t *testing.T) {
	n := start(t, "")
	token := newToken(n, edgeauth.Client{})
	session := rawDTLS(n, token.Value, token.Key.Secret())
	post := func(id int32) []byte {
		m := request(codes.POST, "count")
		m.MessageID = id
		return kit.Must(coapmsg.Encode(m))
	}
	for id := range int32(60) {
		exchange(session, post(id))
	}
	kit.Must(session.Write(post(0)))
	if got := exchange(session, post(60)); !strings.HasSuffix(string(got), counted(61)) {
		t.Errorf("got %q", got)
	}
}

func TestReusedTokenGetsNoEarlierHandlersNotifications(t *testing.T) {
	n := start(t, "")
	token := newToken(n, edgeauth.Client{})
	session := rawDTLS(n, token.Value, token.Key.Secret())
	observe := func(id int32) {
		m := request(codes.GET, "tick", message.Option{ID: message.Observe})
		m.MessageID = id
		kit.Must(session.Write(kit.Must(coapmsg.Encode(m))))
	}
	read := func() message.Message {
		buffer := make([]byte, 2048)
		kit.Check(session.SetReadDeadline(time.Now().Add(patience)))
		m := kit.Must(coapmsg.Decode(buffer[:kit.Must(session.Read(buffer))]))
		if m.Type == message.Confirmable {
			ack := message.Message{Type: message.Acknowledgement, MessageID: m.MessageID}
			kit.Must(session.Write(kit.Must(coapmsg.Encode(ack))))
		}
		return m
	}
	observe(1)
	for range 4 {
		read()
	}
	for observe(2); read().Type != message.Acknowledgement; {
		continue
	}
	for want := uint32(2); want < 6; want++ { // the second handler counts afresh
		if got := kit.Must(read().Options.Observe()); got != want {
			t.Fatalf("got notification %d, want %d", got, want)
		}
	}
}

func TestObserversAndSessionsAreNotEvicted(t *testing.T) {
	n := start(t, "[limits]\ndtls_sessions = 2\nheld_tokens = 8")
	newClient := func(id string) *client.Client { return n.Client(overHTTPS(n, id)) }
	observer, tick := newClient("observer"), "coap://"+n.At.CoAP+"/tick"
	ticks, session := watch(t, observer, tick), dialWithToken(n, kit.Must(newClient("silent").CoAPToken(t.Context())))
	ticks.next().want(codes.Content)
	kit.Check(session.Ping(t.Context()))

	cancelled, cancel := context.WithCancel(t.Context())
	cancel()
	_, err := observer.CoAP(cancelled, client.CoAPRequest{URL: tick})
	kit.WantError(t, err, "canceled")
	ask(t, observer, codes.GET, tick).want(codes.Content)
	for i := range 12 {
		d := newDevice(n, kit.Must(newClient(fmt.Sprint(i)).OSCOREToken(t.Context())))
		if i < 3 {
			d.want(d.send(request(codes.GET, "lamp")), codes.Content)
		}
	}
	session.get("/lamp").want(codes.Content)
	for range 50 { // longer than the maintenance interval
		ticks.next().want(codes.Content)
	}
}

func TestCopyOfARequestWithholdsNoResponseFromItsClient(t *testing.T) {
	n := start(t, "")
	d := newDevice(n, oscoreToken(n))
	post := request(codes.POST, "count", echoOf(d.send(request(codes.POST, "count"))))
	outer, call := d.protect(post)
	d.want(kit.Must(call.Open(d.sendRaw(outer))), codes.Changed, counted(1))
	exchange(rawPlain(n), kit.Must(coapmsg.Encode(outer)))
	d.want(d.send(post), codes.Changed, counted(2))
}

func TestWithheldResponseNeedsAValidToken(t *testing.T) {
	for _, method := range []codes.Code{codes.GET, codes.POST} {
		t.Run(method.String(), func(t *testing.T) {
			s := newStation(start(t, ""), "station", true)
			s.node.Clock.Advance(time.Hour - 10*time.Second)
			s.ask(requestWith("w", codes.GET, "/whoami"))
			s.relay.RebindAfter(0)
			large := requestWith("c", method, "/count")
			s.send(large)
			large.Options = large.Options.Add(echoOf(s.next()))
			s.node.Clock.Advance(10 * time.Second)
			if got := s.ask(large); got.Code != codes.Unauthorized {
				t.Errorf("got %v", got.Code)
			}
		})
	}
}
