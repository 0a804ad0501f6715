package link

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"testing"
	"time"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

// stalledLink returns a link that never gets its turn, and so sends nothing.
func stalledLink(t *testing.T) *Link {
	sensor := &url.URL{Scheme: "coap", Host: "127.0.0.1:1"}
	settings := Settings{Sensor: sensor, Audience: "lamp", Scope: core.Scope{"dim"}, Timeout: time.Hour}
	l := NewPool(Config{Now: time.Now}).Open(t.Context(), settings)
	kit.Check(l.channel.turn.take(t.Context()))
	return l
}

func TestWaitingRequestsAreLimited(t *testing.T) {
	l := stalledLink(t)
	for range maxWaiting {
		go func() { _, _ = l.Do(t.Context(), message.Message{Code: codes.GET}) }()
	}
	kit.Eventually(t, "all wait", func() bool { return l.channel.waiting.Load() == maxWaiting })
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := l.Do(ended, message.Message{Code: codes.GET}); !errors.Is(err, ErrBusy) {
		t.Errorf("got %v", err)
	}
}

func TestFeedsAreLimitedAndSharedByRepresentation(t *testing.T) {
	c := stalledLink(t).channel
	join := func(path string, more ...message.Option) (*feed, error) {
		request := message.Options{{ID: message.URIPath, Value: []byte(path)}}
		for _, option := range more {
			request = request.Add(option)
		}
		return c.join(sharedOptions(request), time.Hour)
	}
	tagged := kit.Must(join("lamp", message.Option{ID: message.ETag, Value: []byte{1}}))
	if kit.Must(join("lamp")) != tagged || tagged.resource.HasOption(message.ETag) {
		t.Error("an observer's ETag has gone into the feed")
	}
	if kit.Must(join("lamp", message.Option{ID: message.Accept})) == tagged {
		t.Error("two representations share a feed")
	}
	for i := range maxFeeds - 2 {
		kit.Must(join(fmt.Sprint(i)))
	}
	if _, err := join("another"); !errors.Is(err, ErrBusy) {
		t.Errorf("got %v", err)
	}
	kit.Must(join("lamp"))
}

func TestEndedContextTakesNoTurn(t *testing.T) {
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	for range 64 {
		if make(turn, 1).take(ended) == nil {
			t.Fatal("it has the turn")
		}
	}
}
