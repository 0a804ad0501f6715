package coapconn

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"
	"github.com/plgd-dev/go-coap/v3/message/pool"
	udp "github.com/plgd-dev/go-coap/v3/udp/client"

	"github.com/edgeauth/edgeauth/internal/wire/coapmsg"
)

// cancelTimeout is how long Observe waits for the server to confirm a cancellation.
const cancelTimeout = time.Second / 4

// Observe calls notify with each whole state of a resource (RFC 7641). It skips a state if a newer one arrives
// first. It returns nil after the server's last notification.
func Observe(ctx context.Context, conn *udp.Conn, resource message.Options, notify func(message.Message) error) error {
	watching, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	registering, cancel := context.WithTimeout(ctx, MaxTransmitWait)
	defer cancel()
	request := message.Message{Code: codes.GET, Options: coapmsg.With(resource, message.Observe, nil)}
	out := toPool(registering, conn, request)
	defer conn.ReleaseMessage(out)
	if below, ok := conn.NetConn().(*calls); ok {
		defer below.forget(out.Token()) // in case the cancellation is lost
	}
	latest := make(chan message.Message, 1)
	observation, err := conn.DoObserve(out, func(in *pool.Message) {
		first, err := fromPool(in)
		if err != nil {
			stop(err)
			return
		}
		overwrite(latest, first)
	})
	// go-coap reports a refusal with this text. It also passes the refusal to the callback, so notify will get it.
	isRefused := err != nil && strings.Contains(err.Error(), "unexpected return code")
	if err != nil && !isRefused {
		return explain(conn, err)
	}
	if !isRefused {
		defer func() {
			cancelling, cancel := context.WithTimeout(context.WithoutCancel(ctx), cancelTimeout)
			defer cancel()
			_ = observation.Cancel(cancelling, resource...)
		}()
	}
	return follow(watching, conn, request, latest, notify)
}

// overwrite puts m into a channel that has room for one message. It discards a message that is still there.
func overwrite(latest chan message.Message, m message.Message) {
	for {
		select {
		case latest <- m:
			return
		case <-latest:
		}
	}
}

// follow takes the first block of each notification from latest, downloads the rest, and calls notify.
func follow(
	ctx context.Context, conn *udp.Conn, request message.Message,
	latest <-chan message.Message, notify func(message.Message) error,
) error {
	for {
		select {
		case first := <-latest:
			whole, err := download(ctx, conn, request, first)
			if errors.Is(err, errChanged) { // so a newer notification will come
				continue
			}
			if err != nil {
				return err
			}
			if err := notify(whole); err != nil {
				return err
			}
			if !whole.Options.HasOption(message.Observe) {
				return nil
			}
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-conn.Done():
			return errors.New("the association has closed")
		}
	}
}
