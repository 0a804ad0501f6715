package link

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/edgeauth/edgeauth/internal/wire/coapmsg"
)

const (
	// maxFeeds limits the resources that are observed over one association.
	maxFeeds = 64
	// usualMaxAge is from RFC 7252 §5.10.5.
	usualMaxAge = 60 * time.Second
)

// A state is what a feed last had for its observers. It never changes, but is replaced.
type state struct {
	// notification has the code Empty while the feed is not registered, and if it has ended with err.
	notification message.Message
	received     time.Time
	err          error
	// replaced is closed when there is a newer state.
	replaced chan struct{}
}

func (s *state) maxAge() time.Duration {
	seconds, err := s.notification.Options.GetUint32(message.MaxAge)
	if err != nil {
		return usualMaxAge
	}
	return time.Duration(seconds) * time.Second
}

// at returns the notification, with its Max-Age reduced by the time for which it has been kept (RFC 7641 §5).
func (s *state) at(now time.Time) message.Message {
	notification := s.notification
	if age := now.Sub(s.received); age >= time.Second {
		left := max(s.maxAge()-age, 0)
		notification.Options = coapmsg.WithNumber(notification.Options, message.MaxAge, uint32(left/time.Second))
	}
	return notification
}

// Observe calls notify with the state of a resource and with each change, until ctx ends. A slow caller skips states.
// It returns nil after the sensor's last notification. All observers of a resource share one observation at the sensor.
func (l *Link) Observe(ctx context.Context, resource message.Options, notify func(message.Message) error) error {
	err := l.observe(ctx, resource, func(notification message.Message) error {
		l.note(ctx, nil)
		return notify(notification)
	})
	l.note(ctx, err)
	return err
}

func (l *Link) observe(ctx context.Context, resource message.Options, notify func(message.Message) error) error {
	resource = sharedOptions(resource)
	if err := l.checkScope(message.Message{Code: codes.GET, Options: resource}); err != nil {
		return err
	}
	f, err := l.channel.join(resource, l.timeout)
	if err != nil {
		return err
	}
	defer l.channel.leave(f)
	for {
		latest := f.latest.Load()
		if latest.err != nil {
			return latest.err
		}
		if latest.notification.Code != codes.Empty {
			err := notify(latest.at(l.channel.config.Now()))
			if err != nil || isLast(latest.notification) {
				return err
			}
		}
		select {
		case <-latest.replaced:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// sharedOptions returns those that name a representation. Any other, such as an ETag, is one observer's own, and
// would change what the others get.
func sharedOptions(request message.Options) message.Options {
	isOwn := func(o message.Option) bool { return o.ID != message.URIPath && o.ID != message.URIQuery }
	shared := slices.DeleteFunc(slices.Clone(request), isOwn)
	if format, err := request.GetUint32(message.Accept); err == nil {
		return coapmsg.WithNumber(shared, message.Accept, format)
	}
	return shared
}

// isLast follows RFC 7641 §3.2.
func isLast(notification message.Message) bool {
	return !coapmsg.IsSuccess(notification.Code) || !notification.Options.HasOption(message.Observe)
}

// join adds an observer to the feed of a resource. It starts the feed if there is none.
func (c *channel) join(resource message.Options, timeout time.Duration) (*feed, error) {
	name := coapmsg.LocalPart(resource)
	if format, err := resource.GetUint32(message.Accept); err == nil {
		name += fmt.Sprint(" as ", format)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	f := c.feeds[name]
	if f == nil && len(c.feeds) >= maxFeeds {
		return nil, ErrBusy
	}
	if f == nil {
		f = c.startFeed(name, resource, timeout)
		c.feeds[name] = f
	}
	f.observers++
	return f, nil
}

// leave ends a feed after its last observer.
func (c *channel) leave(f *feed) {
	c.mu.Lock()
	defer c.mu.Unlock()
	f.observers--
	if f.observers == 0 {
		c.unlist(f)
		f.stop()
	}
}

// unlist keeps new observers from joining a feed. The caller holds the lock.
func (c *channel) unlist(f *feed) {
	if c.feeds[f.name] == f {
		delete(c.feeds, f.name)
	}
}
