package link_test

import (
	"bytes"
	"context"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/admin"
	"github.com/edgeauth/edgeauth/client"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
)

const patience = 20 * time.Second

// A site is a gateway with the sensor "lamp", and a caller that has the scope read.
type site struct {
	*testnode.Node
	t           *testing.T
	sensor      *sensor
	scheme      string
	resource    edgeauth.Resource
	credentials edgeauth.ResourceCredentials
	caller      *client.Client
	log         *lockedBuffer
}

type lockedBuffer struct {
	mu     sync.Mutex
	buffer bytes.Buffer
}

func (b *lockedBuffer) Write(line []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buffer.Write(line)
}

func (b *lockedBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buffer.String()
}

// newSite starts with the route / and the upstream scope dim.
func newSite(t *testing.T, scheme string, resource edgeauth.Resource) *site {
	return siteOn(t, "", scheme, resource)
}

// siteOn is newSite for a node with these settings.
func siteOn(t *testing.T, settings, scheme string, resource edgeauth.Resource) *site {
	log := new(lockedBuffer)
	n := testnode.Start(t, settings, edgeauth.WithLogger(slog.New(slog.NewTextHandler(log, nil))))
	resource.Audience = "lamp"
	s := &site{Node: n, t: t, sensor: newSensor(t, n.Clock), scheme: scheme, resource: resource, log: log}
	s.credentials = kit.Must(n.Admin().AddResource(t.Context(), resource))
	s.caller = n.Client(n.Register(edgeauth.Client{}))
	s.reboot()
	s.reload(settings + s.route("/", "dim"))
	return s
}

// eachSite runs a test with each profile, for a sensor with a clock and for one without.
func eachSite(t *testing.T, test func(*testing.T, *site)) {
	t.Parallel()
	for _, scheme := range []string{"coap", "coaps"} {
		for _, isClockless := range []bool{false, true} {
			t.Run(fmt.Sprint(scheme, " clockless=", isClockless), func(t *testing.T) {
				t.Parallel()
				test(t, newSite(t, scheme, edgeauth.Resource{Clockless: isClockless}))
			})
		}
	}
}

func oscoreSite(t *testing.T) *site {
	t.Parallel()
	return newSite(t, "coap", edgeauth.Resource{})
}

func (s *site) reboot() { s.sensor.boot(s.credentials, s.resource.Clockless) }

func (s *site) route(path, upstreamScope string, more ...string) string {
	upstream := "coap://" + s.sensor.plain.address()
	if s.scheme == "coaps" && s.resource.Clockless {
		more = append(more, fmt.Sprintf("upstream_authz_info = %q", upstream+"/authz-info"))
	}
	if s.scheme == "coaps" {
		upstream = "coaps://" + s.sensor.secure.address()
	}
	const format = "[[route]]\npath = %q\nscope = 'read'\nupstream = %q\n" +
		"upstream_audience = 'lamp'\nupstream_scope = %q\n%s\n"
	return fmt.Sprintf(format, path, upstream, upstreamScope, strings.Join(more, "\n"))
}

func (s *site) reload(configuration string) {
	s.Configure(configuration)
	kit.Must(s.Admin().Reload(s.t.Context()))
}

// send makes an HTTP request to the gateway.
func (s *site) send(method, path, body string) *testnode.Response {
	s.t.Helper()
	token := kit.Must(s.caller.HTTPToken(s.t.Context()))
	return s.Send(s.DPoP(s.Request(method, path, body), token.Key, string(token.Value)))
}

// ask makes a CoAP request to the gateway.
func (s *site) ask(method codes.Code, path string) *client.CoAPResponse {
	return kit.Must(s.caller.CoAP(s.t.Context(), client.CoAPRequest{Method: method, URL: "coap://" + s.At.CoAP + path}))
}

// wantAssociations counts the sockets from which the gateway has sent protected messages.
func (s *site) wantAssociations(want int) {
	s.t.Helper()
	if got := s.sensor.plain.associations() + s.sensor.secure.associations(); got != want {
		s.t.Errorf("the gateway has set up %d associations, want %d", got, want)
	}
}

// tokens counts those that the gateway has issued to itself, by its audit log.
func (s *site) tokens() int { return s.countInLog(`client_id="edge gateway"`) }

func (s *site) countInLog(text string) int { return strings.Count(s.log.String(), text) }

func (s *site) wantLog(text string) {
	s.t.Helper()
	if !strings.Contains(s.log.String(), text) {
		s.t.Errorf("the log lacks %q:\n%s", text, s.log)
	}
}

func (s *site) wantFinding(result admin.Severity, text string) {
	s.t.Helper()
	findings := admin.Diagnose(s.t.Context(), s.Dir, edgeauth.WithClock(s.Clock.Now))
	for _, finding := range findings {
		if finding.Check == "links" && finding.Result == result && strings.Contains(finding.Detail, text) {
			return
		}
	}
	s.t.Errorf("no finding is %s with %q: %v", result, text, findings)
}

// A watcher is a client that observes /lamp at the gateway.
type watcher struct {
	t             *testing.T
	notifications chan *client.CoAPResponse
	leave         context.CancelFunc
}

func (s *site) watch(id string) watcher {
	c := s.Client(s.Register(edgeauth.Client{ID: id}))
	ctx, cancel := context.WithCancel(s.t.Context())
	w := watcher{s.t, make(chan *client.CoAPResponse, 64), cancel}
	var observing sync.WaitGroup
	observing.Go(func() {
		_ = c.Observe(ctx, "coap://"+s.At.CoAP+"/lamp", func(r *client.CoAPResponse) { w.notifications <- r })
	})
	s.t.Cleanup(observing.Wait)
	return w
}

// want skips notifications that repeat an earlier state.
func (w watcher) want(code codes.Code, text string) *client.CoAPResponse {
	w.t.Helper()
	timeout := time.After(patience)
	for {
		select {
		case got := <-w.notifications:
			if got.Code == code && strings.Contains(string(got.Body), text) {
				return got
			}
			if got.Code != codes.Content {
				w.t.Fatalf("got %v %q, want %v %q", got.Code, got.Body, code, text)
			}
		case <-timeout:
			w.t.Fatalf("%v %q has not come", code, text)
		}
	}
}
