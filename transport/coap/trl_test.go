package coap_test

import (
	"crypto/sha256"
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"
	"github.com/plgd-dev/go-coap/v3/message/pool"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/client"
	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
	"github.com/edgeauth/edgeauth/internal/wire/b64"
	edgecoap "github.com/edgeauth/edgeauth/transport/coap"
)

// A trlWorld has the resource server lamp, and calls tokens t1, t2 and so on.
type trlWorld struct {
	*testnode.Node
	account client.Config
	lamp    conn
	tokens  []*client.Token
}

func newTRLWorld(t *testing.T) *trlWorld {
	w := &trlWorld{Node: start(t, "[limits]\ndtls_idle = '24h'")}
	w.account = w.Config(kit.Must(w.Admin().AddResource(t.Context(), edgeauth.Resource{Audience: "lamp"})).Credentials)
	w.lamp = dialAsClient(w.Node, w.account)
	return w
}

func (w *trlWorld) register(id string) client.Config {
	return w.Register(edgeauth.Client{ID: id, Allow: testnode.Allow("lamp=dim")})
}

// issue makes each token a minute younger than the last.
func (w *trlWorld) issue(as client.Config, count int) {
	for range count {
		w.tokens = append(w.tokens, kit.Must(w.Client(as).CoAPToken(w.T.Context())))
		w.Clock.Advance(time.Minute)
	}
}

func (w *trlWorld) revoke(number int) {
	kit.Must(w.Admin().RevokeToken(w.T.Context(), w.tokens[number-1].Value))
}
func (w *trlWorld) expire(number int) { w.Clock.Set(w.tokens[number-1].Expires) }

func (w *trlWorld) spell(text string) string {
	for i, token := range w.tokens {
		hash := sha256.Sum256([]byte(b64.Encode(token.Value)))
		text = strings.ReplaceAll(text, fmt.Sprint("t", i+1), fmt.Sprintf("h'01%x'", hash))
	}
	return text
}

func query(as conn, arguments ...string) answer {
	as.t.Helper()
	var options []message.Option
	for _, argument := range arguments {
		options = append(options, message.Option{ID: message.URIQuery, Value: []byte(argument)})
	}
	return as.get("/revoke/trl", options...)
}

func (w *trlWorld) want(body string, arguments ...string) {
	w.T.Helper()
	query(w.lamp, arguments...).want(codes.Content, w.spell(body))
}

// RFC 9770, C.4. The examples before it differ only in having no cursor.
func TestObservedDiffQuery(t *testing.T) {
	t.Parallel()
	w, notifications := newTRLWorld(t), watcher{t, make(chan answer, 8)}
	kit.Must(w.lamp.Observe(t.Context(), "/revoke/trl", func(m *pool.Message) {
		if format, _ := m.ContentFormat(); format == 262 {
			notifications.answers <- answer{t, m.Code(), kit.Must(m.ReadBody())}
		} else {
			notifications.answers <- answer{t, m.Code(), nil}
		}
	}, message.Option{ID: message.URIQuery, Value: []byte("diff=3")}))
	next := func(body string) {
		t.Helper()
		notifications.next().want(codes.Content, w.spell(body))
	}
	next("{1: [], 2: null, 3: false}")
	w.issue(w.register("a"), 2)
	w.revoke(1)
	next("{1: [[[], [t1]]], 2: 0, 3: false}")
	w.revoke(2)
	next("{1: [[[], [t2]], [[], [t1]]], 2: 1, 3: false}")
	w.expire(1)
	next("{1: [[[t1], []], [[], [t2]], [[], [t1]]], 2: 2, 3: false}")
	w.expire(2)
	next("{1: [[[t2], []], [[t1], []], [[], [t2]]], 2: 3, 3: false}")
	w.want("{1: [[[t2], []], [[t1], []], [[], [t2]], [[], [t1]]], 2: 3, 3: false}", "diff=8")
	w.want("{1: [], 2: 3, 3: false}", "diff=3", "cursor=3")

	kit.Check(w.Admin().RemoveClient(t.Context(), "a"))
	kit.Check(w.Admin().RemoveResource(t.Context(), "lamp"))
	notifications.next().want(codes.Unauthorized)
}

// RFC 9770, C.5.
func TestFullQueriesAndBatchesOfDiffs(t *testing.T) {
	w := newTRLWorld(t)
	w.want("{0: [], 2: null}")
	w.issue(w.register("a"), 4)
	w.issue(w.register("b"), 2)
	for index, step := range []struct {
		act    func(int)
		number int
		listed string
	}{
		{w.revoke, 1, "t1"}, {w.revoke, 2, "t1, t2"}, {w.expire, 1, "t2"}, {w.expire, 2, ""},
		{w.revoke, 3, "t3"}, {w.revoke, 4, "t3, t4"}, {w.expire, 3, "t4"}, {w.expire, 4, ""},
		{func(int) { kit.Check(w.Admin().RemoveClient(t.Context(), "b")) }, 0, "t5, t6"},
		{w.expire, 5, "t6"}, {w.expire, 6, ""},
	} {
		step.act(step.number)
		w.want(fmt.Sprintf("{0: [%s], 2: %d}", step.listed, index))
	}
	w.want("{1: [[[t4], []], [[t3], []], [[], [t4]], [[], [t3]], [[t2], []]], 2: 7, 3: true}", "diff=8", "cursor=2")
	w.want("{1: [[[t6], []], [[t5], []], [[], [t5, t6]]], 2: 10, 3: false}", "diff=8", "cursor=7", "unknown=1")

	for want, arguments := range map[string][]string{
		"1: {0: 0}":        {"diff=-1", "cursor=1"},
		"1: {0: 1}":        {"cursor=1"},
		"1: {0: 0, 1: 10}": {"diff=0", "cursor=-53"},
		"1: {0: 2}":        {"diff=0", "cursor=11"},
	} {
		query(w.lamp, arguments...).want(codes.BadRequest, want)
	}
}

func TestEachRequesterSeesItsOwnPart(t *testing.T) {
	w := newTRLWorld(t)
	a, b := w.register("a"), w.Register(edgeauth.Client{ID: "b"})
	w.issue(a, 1)
	w.issue(b, 1)
	w.revoke(1)
	w.revoke(2)
	w.want("{0: [t1], 2: 0}")
	query(dialAsClient(w.Node, a)).want(codes.Content, w.spell("{0: [t1], 2: 0}"))
	query(dialAsClient(w.Node, b)).want(codes.Content, w.spell("{0: [t2], 2: 0}"))
	unrelated := dialAsClient(w.Node, w.register("c"))
	query(unrelated).want(codes.Content, "{0: [], 2: null}")
	query(unrelated, "diff=1", "cursor=x").want(codes.BadRequest, "1: {0: 0, 1: null}")
	query(dialPlain(w.Node)).want(codes.Unauthorized)
	query(dialWithToken(w.Node, kit.Must(w.Client(b).CoAPToken(t.Context())))).want(codes.Unauthorized)
}

func TestLostUpdatesLeadToAFullQuery(t *testing.T) {
	w := newTRLWorld(t)
	w.issue(w.register("a"), 35)
	for number := range 34 {
		w.revoke(number + 1)
	}
	w.want("{1: [], 2: null, 3: true}", "diff=0", "cursor=0")
	w.want("2: 6, 3: true}", "diff=0", "cursor=1")

	w.Restart()
	w.lamp = dialAsClient(w.Node, w.account)
	w.revoke(35)
	w.want("{1: [], 2: null, 3: true}", "diff=0", "cursor=33")
	w.tokens = w.tokens[33:]
	w.want("t1, t2], 2: ")
}

func TestTextTokenIsListedAsItWasSent(t *testing.T) {
	w := newTRLWorld(t)
	c := w.Client(w.Register(edgeauth.Client{Allow: testnode.Allow("lamp=dim"), Format: core.JWT}))
	inJSON, inCBOR := kit.Must(c.HTTPToken(t.Context())), kit.Must(c.CoAPToken(t.Context()))
	w.tokens = append(w.tokens, inCBOR)
	kit.Check(c.Revoke(t.Context(), inJSON))
	kit.Check(c.Revoke(t.Context(), inCBOR))
	w.want(fmt.Sprintf("{0: [h'01%x', t1], 2: 1}", sha256.Sum256(inJSON.Value)))
}

func TestClocklessTokenIsListedBeyondItsLifetime(t *testing.T) {
	n := start(t, "[limits]\ndtls_idle = '24h'")
	w := &trlWorld{Node: n}
	lamp := kit.Must(n.Admin().AddResource(t.Context(), edgeauth.Resource{Audience: "lamp", Clockless: true}))
	w.lamp = dialAsClient(n, n.Config(lamp.Credentials))
	w.issue(w.register("a"), 1)
	w.Clock.Advance(61 * time.Minute)
	w.revoke(1)
	w.want("{0: [t1], 2: 0}")
}

// logLines is a log that a test can wait on.
type logLines chan string

func (l logLines) Write(line []byte) (int, error) {
	select {
	case l <- string(line):
	default:
	}
	return len(line), nil
}

func TestSubscriptionSaysWhetherItHearsTheList(t *testing.T) {
	w := newTRLWorld(t)
	for want, psk := range map[string][]byte{
		"following the revocation list": w.account.PSK,
		"also what a wrong key gets":    make([]byte, 16),
	} {
		lines := make(logLines, 1)
		subscription := kit.Must(edgecoap.Subscribe(edgecoap.SubscriptionConfig{
			Issuer: "as", URL: "coaps://" + w.At.CoAPS + "/revoke/trl", ClientID: "lamp", PSK: psk,
			Interval: 2 * time.Second, Logger: slog.New(slog.NewTextHandler(lines, nil)),
		}))
		if line := <-lines; !strings.Contains(line, want) {
			t.Errorf("got %s", line)
		}
		kit.Check(subscription.Close())
	}
}
