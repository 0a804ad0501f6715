package firmware_test

import (
	"context"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/edgeauth/edgeauth/client"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

// A user is the C client, which is a device, or the Go client.
type user interface {
	do(method codes.Code, path, payload string) response
	observe(path string) (_ *feed, cancel func())
	advance(time.Duration)
	restart()
}

// A response has the whole body.
type response struct {
	err  error
	code codes.Code
	body string
}

func (r response) want(t *testing.T, code codes.Code, body string) {
	t.Helper()
	if r != (response{code: code, body: body}) {
		t.Fatalf("got %+v, want %v %q", r, code, body)
	}
}

// A feed collects the responses to one request.
type feed struct {
	// blocks are those of a response that is not complete. They belong to the device.
	blocks [][]byte

	mu        sync.Mutex
	responses []response
}

func (f *feed) add(r response) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.responses = append(f.responses, r)
}

func (f *feed) clear() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.responses = nil
}

func (f *feed) all() []response {
	f.mu.Lock()
	defer f.mu.Unlock()
	return slices.Clone(f.responses)
}

func (f *feed) has(body string) bool {
	return slices.Contains(f.all(), response{code: codes.Content, body: body})
}

// await returns the first response that matches.
func (f *feed) await(t *testing.T, what string, matches func(response) bool) response {
	t.Helper()
	kit.Eventually(t, what, func() bool { return slices.ContainsFunc(f.all(), matches) })
	responses := f.all()
	return responses[slices.IndexFunc(responses, matches)]
}

func (f *feed) awaitBody(t *testing.T, body string) {
	t.Helper()
	kit.Eventually(t, "the notification "+body, func() bool { return f.has(body) })
}

// A goUser is the Go client, with a clock of its own.
type goUser struct {
	*client.Client
	t      *testing.T
	config client.Config
	clock  *kit.Clock
	origin string
}

func startGoUser(t *testing.T, config client.Config, server string) *goUser {
	u := &goUser{t: t, config: config, clock: kit.NewClock(), origin: "coap://" + server}
	u.config.Now = u.clock.Now
	u.Client = kit.Must(client.New(u.config))
	t.Cleanup(func() { kit.Check(u.Close()) })
	return u
}

func (u *goUser) restart() {
	kit.Check(u.Close())
	u.Client = kit.Must(client.New(u.config))
}

func (u *goUser) advance(by time.Duration) { u.clock.Advance(by) }

func (u *goUser) do(method codes.Code, path, payload string) response {
	ctx, cancel := context.WithTimeout(u.t.Context(), 20*time.Second)
	defer cancel()
	got, err := u.CoAP(ctx, client.CoAPRequest{Method: method, URL: u.origin + path, Body: []byte(payload)})
	if err != nil {
		return response{err: err}
	}
	return response{code: got.Code, body: string(got.Body)}
}

func (u *goUser) observe(path string) (_ *feed, cancel func()) {
	ctx, stop := context.WithCancel(u.t.Context())
	responses := new(feed)
	var observer sync.WaitGroup
	observing := u.Client
	observer.Go(func() {
		err := observing.Observe(ctx, u.origin+path, func(got *client.CoAPResponse) {
			responses.add(response{code: got.Code, body: string(got.Body)})
		})
		if err != nil && ctx.Err() == nil {
			responses.add(response{err: err})
		}
	})
	cancel = func() {
		stop()
		observer.Wait()
	}
	u.t.Cleanup(cancel)
	return responses, cancel
}
