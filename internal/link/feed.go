package link

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/edgeauth/edgeauth/internal/coapconn"
	"github.com/edgeauth/edgeauth/internal/wire/coapmsg"
)

const (
	// checkInterval is how often a feed looks at its token and at the age of its state.
	checkInterval = time.Second
	// staleSlack is how long after Max-Age a feed registers again (RFC 7641 §3.3.1).
	staleSlack = 10 * time.Second
	// maxOutage is how long a feed keeps its observers while it cannot register, and maxPause the most that it
	// waits between two attempts.
	maxOutage = 5 * time.Minute
	maxPause  = 16 * time.Second
)

var errUnavailable = errors.New("the sensor is unavailable")

// A feed is the gateway's one observation of a resource. It outlasts its registrations at the sensor.
//
// For example, the sensor reboots and so sends nothing more. Once the latest notification is older than its Max-Age,
// the feed registers again. The sensor refuses the unknown context, the channel sets up a new one, and the observers
// get the present state as their next notification. If another request finds the context gone first, the channel
// closes the old connection, and the feed registers at once.
type feed struct {
	channel  *channel
	name     string
	resource message.Options
	timeout  time.Duration
	stop     context.CancelFunc
	// latest is replaced only by the feed's own goroutine.
	latest atomic.Pointer[state]
	// observers is guarded by the channel's lock.
	observers int
}

func (c *channel) startFeed(name string, resource message.Options, timeout time.Duration) *feed {
	ctx, cancel := context.WithCancel(c.ctx)
	f := &feed{channel: c, name: name, resource: resource, timeout: timeout, stop: cancel}
	f.latest.Store(&state{replaced: make(chan struct{})})
	go func() {
		last, err := f.run(ctx)
		c.mu.Lock()
		c.unlist(f)
		c.mu.Unlock()
		f.publish(last, err)
	}()
	return f
}

func (f *feed) publish(notification message.Message, err error) *state {
	next := &state{
		notification: notification,
		received:     f.channel.config.Now(),
		err:          err,
		replaced:     make(chan struct{}),
	}
	close(f.latest.Swap(next).replaced)
	return next
}

// run returns the sensor's last notification, or why the feed has ended without one.
func (f *feed) run(ctx context.Context) (message.Message, error) {
	r, err := f.register(ctx)
	for err == nil {
		started := time.Now()
		last, isOver := f.follow(ctx, r)
		f.cancel(r)
		if isOver {
			return last, nil
		}
		f.publish(message.Message{}, nil) // a new observer must not get a state that may be outdated
		// A sensor that ends each registration at once must not cause a busy loop.
		r, err = f.registerAgain(ctx, checkInterval-time.Since(started))
	}
	return message.Message{}, err
}

// follow publishes the notifications of one registration. If the sensor ends the observation for good, it returns the
// last one. It also keeps the token renewed, since there may be no request that would.
func (f *feed) follow(ctx context.Context, r *registration) (last message.Message, isOver bool) {
	if isLast(r.first) {
		return r.first, true
	}
	latest := f.publish(r.first, nil)
	ticker := time.NewTicker(checkInterval)
	defer ticker.Stop()
	var wantedTurn turn // nil, and so never ready, between checks
	for {
		select {
		case notification := <-r.notifications:
			if isLast(notification) {
				isTemporary := notification.Code == codes.ServiceUnavailable || refusalOfToken(notification) != nil
				return notification, !isTemporary
			}
			latest = f.publish(notification, nil)
		case <-ticker.C:
			if age := f.channel.config.Now().Sub(latest.received).Abs(); age > latest.maxAge()+staleSlack {
				return message.Message{}, false
			}
			wantedTurn = f.channel.turn
		case wantedTurn <- struct{}{}:
			wantedTurn = nil
			f.checkToken()
			f.channel.turn.release()
		case <-r.ended:
			return message.Message{}, false
		case <-ctx.Done():
			return message.Message{}, false
		}
	}
}

// checkToken renews the token if that is due. A failure that matters closes the session, and so ends the registration.
// The caller holds the turn.
func (f *feed) checkToken() {
	ctx, cancel := context.WithTimeout(f.channel.ctx, f.timeout)
	defer cancel()
	_, _ = f.channel.session(ctx)
}

// registerAgain tries with growing pauses, until the sensor is back or the failure turns out to be permanent.
func (f *feed) registerAgain(ctx context.Context, pause time.Duration) (*registration, error) {
	config := f.channel.config
	giveUp := config.Now().Add(maxOutage)
	for attempt := 0; ; attempt++ {
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return nil, ctx.Err()
		}
		r, err := f.register(ctx)
		if err == nil && r.first.Code == codes.ServiceUnavailable {
			r.end()
			err = errUnavailable
		}
		if err == nil {
			return r, nil
		}
		isPermanent := errors.Is(err, errNotRegistered) || errors.Is(err, ErrScope) || ctx.Err() != nil
		if isPermanent || config.Now().After(giveUp) {
			return nil, err
		}
		if attempt == 0 {
			config.Logger.Warn("an observation of an upstream is interrupted, and will be resumed",
				"upstream", f.channel.name.address, "resource", coapmsg.LocalPart(f.resource), "error", err)
		}
		pause = min(max(2*pause, checkInterval), maxPause)
	}
}

// register returns a registration that has had its first response.
func (f *feed) register(ctx context.Context) (*registration, error) {
	c := f.channel
	if err := c.turn.take(ctx); err != nil {
		return nil, err
	}
	defer c.turn.release()
	var r *registration
	_, err := c.exchange(f.timeout, codes.GET, func(ctx context.Context, s *session) (message.Message, error) {
		r.end() // that of an earlier attempt
		r = startRegistration(s, f.resource)
		return r.awaitFirst(ctx)
	})
	if err != nil {
		r.end()
		return nil, err
	}
	return r, nil
}

// cancel ends a registration. It waits for the turn, since that may take a request.
func (f *feed) cancel(r *registration) {
	if err := f.channel.turn.take(f.channel.ctx); err == nil {
		defer f.channel.turn.release()
	}
	r.end()
}

// A registration is one observation at the sensor. It lasts no longer than its session.
type registration struct {
	first         message.Message
	notifications chan message.Message
	stop          context.CancelFunc
	// ended is closed once err has been set.
	ended chan struct{}
	err   error
}

func startRegistration(s *session, resource message.Options) *registration {
	ctx, cancel := context.WithCancel(context.Background())
	r := &registration{notifications: make(chan message.Message), stop: cancel, ended: make(chan struct{})}
	go func() {
		defer close(r.ended)
		r.err = coapconn.Observe(ctx, s.conn, resource, func(notification message.Message) error {
			select {
			case r.notifications <- notification:
				return nil
			case <-ctx.Done():
				return ctx.Err()
			}
		})
	}()
	return r
}

func (r *registration) awaitFirst(ctx context.Context) (message.Message, error) {
	select {
	case r.first = <-r.notifications:
		return r.first, nil
	case <-r.ended:
		return message.Message{}, r.err
	case <-ctx.Done():
		return message.Message{}, ctx.Err()
	}
}

// end cancels the observation at the sensor, and waits until that is done. r may be nil.
func (r *registration) end() {
	if r != nil {
		r.stop()
		<-r.ended
	}
}
