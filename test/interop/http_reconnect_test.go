package interop_test

import (
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/edgeauth/edgeauth"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

// An httpsFleet is devices that come back after a power cut. Each makes a TLS connection and asks for a token.
type httpsFleet struct {
	devices, perSecond int
	roundTrip          time.Duration
	// closes is false if the devices keep their connections.
	closes bool
	// timeout is when a device gives up an attempt. With attempts above one, it then tries again.
	timeout  time.Duration
	attempts int
}

// reconnect returns how long each device waited, in seconds. It fails unless all get their token.
func (f httpsFleet) reconnect(t testing.TB, configuration string) (waits []float64) {
	dir := t.TempDir()
	kit.Check(os.WriteFile(filepath.Join(dir, "edgeauth.toml"), []byte(configuration), 0o600))
	s := serveOn(t, dir, nil)
	defer s.stop()
	credentials, trust := s.addClient("device --allow edge=read"), s.trust()
	trust.CurvePreferences = []tls.CurveID{tls.X25519} // as small TLS stacks have it
	random := rand.New(rand.NewPCG(1, 2))
	spread := time.Duration(f.devices) * time.Second / time.Duration(f.perSecond)
	waits = make([]float64, f.devices)
	failures := make(chan error, f.devices)
	var all sync.WaitGroup
	for i := range f.devices {
		delay := time.Duration(random.Int64N(int64(spread)))
		web := f.webClient(trust)
		defer web.CloseIdleConnections()
		all.Go(func() {
			time.Sleep(delay)
			arrived := time.Now()
			err := askForToken(web, s.Issuer, credentials)
			for attempt := 1; err != nil && attempt < f.attempts; attempt++ {
				time.Sleep(time.Second + delay)
				err = askForToken(web, s.Issuer, credentials)
			}
			waits[i] = time.Since(arrived).Seconds()
			if err != nil {
				failures <- err
			}
		})
	}
	all.Wait()
	if len(failures) > 0 {
		t.Fatalf("%d of %d devices got no token: %v", len(failures), f.devices, <-failures)
	}
	if b, isBenchmark := t.(*testing.B); isBenchmark {
		b.ReportMetric(s.peakMiB(), "MiB")
	}
	return waits
}

func (f httpsFleet) webClient(trust *tls.Config) *http.Client {
	dial := func(_ context.Context, network, address string) (net.Conn, error) {
		conn, err := net.DialTimeout(network, address, f.timeout)
		if err != nil || f.roundTrip == 0 {
			return conn, err
		}
		return kit.Delayed(conn, f.roundTrip), nil
	}
	return &http.Client{Timeout: f.timeout, Transport: &http.Transport{
		DialContext:         dial,
		TLSClientConfig:     trust,
		TLSHandshakeTimeout: f.timeout,
		DisableKeepAlives:   f.closes,
	}}
}

func askForToken(web *http.Client, issuer string, credentials edgeauth.Credentials) error {
	response, err := web.PostForm(issuer+"/token", kit.With(nil, "grant_type", "client_credentials",
		"client_id", credentials.ClientID, "client_secret", credentials.ClientSecret))
	if err != nil {
		return err
	}
	defer func() { _ = response.Body.Close() }()
	body, err := io.ReadAll(response.Body)
	if !strings.Contains(string(body), `"access_token"`) {
		return fmt.Errorf("got %s %s, %w", response.Status, body, err)
	}
	return err
}

// With 2 s for each place, as an idle connection has when no fleet comes, this would take over a minute.
func TestHTTPSFleetThatKeepsItsConnectionsIsServed(t *testing.T) {
	t.Parallel()
	fleet := httpsFleet{devices: 300, perSecond: 1000, roundTrip: 20 * time.Millisecond, timeout: 30 * time.Second}
	fleet.reconnect(t, "[limits]\nhttp_connections = 8")
}

// BenchmarkHTTPSReconnect compares devices that keep their connections with devices that close them.
func BenchmarkHTTPSReconnect(b *testing.B) {
	const patient = 3 * time.Minute
	for _, c := range []struct {
		name  string
		fleet httpsFleet
	}{
		{"loopback", httpsFleet{devices: 5000, perSecond: 2000, timeout: patient}},
		{"400ms", httpsFleet{devices: 10_000, perSecond: 500, roundTrip: 400 * time.Millisecond, timeout: patient}},
		{"5s", httpsFleet{devices: 1000, perSecond: 500, roundTrip: 5 * time.Second, timeout: patient}},
		{"5s-impatient", httpsFleet{
			devices: 1500, perSecond: 150, roundTrip: 5 * time.Second, timeout: 15 * time.Second, attempts: 30,
		}},
	} {
		for _, habit := range []string{"close", "keep"} {
			b.Run(c.name+"/"+habit, func(b *testing.B) {
				c.fleet.closes = habit == "close"
				waits := c.fleet.reconnect(b, "")
				b.ReportMetric(medianOf(waits), "s-median-wait")
				b.ReportMetric(slices.Max(waits), "s-longest-wait")
			})
		}
	}
}
