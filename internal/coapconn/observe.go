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

// Observe calls notify with each whole state of a resource (RFC 7641), and skips
// those that a newer one overtakes. It returns nil after the server's last.
func Observe(ctx context.Context, conn *udp.Conn, resource message.Options, notify func(message.Message) error) error {
	watching, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	setUp, cancel := context.WithTimeout(ctx, MaxTransmitWait)
	defer cancel()
	request := message.Message{Code: codes.GET, Options: coapmsg.With(resource, message.Observe, nil)}
	out := toPool(setUp, conn, request)
	defer conn.ReleaseMessage(out)
	latest := make(chan message.Message, 1)
	observation, err := conn.DoObserve(out, func(in *pool.Message) {
		first, err := fromPool(in)
		if err != nil {
			stop(err)
			return
		}
		for {
			select {
			case latest <- first:
				return
			case <-latest:
			}
		}
	})
	if err == nil {
		defer func() {
			farewell, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Second/4)
			defer cancel()
			_ = observation.Cancel(farewell, resource...)
		}()
	} else if !strings.Contains(err.Error(), "unexpected return code") { // go-coap's word for a refusal, which is on its way to latest
		return err
	}
	for {
		select {
		case first := <-latest:
			whole, err := download(watching, conn, request, first)
			if errors.Is(err, errChanged) { // so a newer notification is due
				continue
			}
			if err == nil {
				err = notify(whole)
			}
			if err != nil || !whole.Options.HasOption(message.Observe) {
				return err
			}
		case <-watching.Done():
			return context.Cause(watching)
		case <-conn.Done():
			return errors.New("the association has closed")
		}
	}
}
