package interop_test

import (
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/cookiejar"
	"os"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/edgeauth/edgeauth/client"
	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/keyfile"
	"github.com/edgeauth/edgeauth/internal/secret"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
)

// BenchmarkFootprint measures the binary that "make build" writes, at rest and under load. The load is 1,000 keys,
// each with its token, that take turns on 100 connections until the table of proofs has filled and turned over.
func BenchmarkFootprint(b *testing.B) {
	const clients, connections, requests = 1000, 100, 600_000
	s := serve(b, "")
	credentials := s.addClient("panel --allow edge=read")
	var starts []float64
	for range 11 {
		s.stop()
		began := time.Now()
		s = serveOn(b, s.dir, nil)
		starts = append(starts, time.Since(began).Seconds()*1000)
	}
	time.Sleep(3 * time.Second)
	b.ReportMetric(float64(kit.Must(os.Stat(binary())).Size())/1e6, "MB")
	b.ReportMetric(medianOf(starts), "ms-until-ready")
	b.ReportMetric(s.peakMiB(), "MiB-idle")

	site, keys, tokens := s.plainNode(), make([]*core.Key, clients), make([]*testnode.Response, clients)
	panel := client.Config{ClientID: "panel", ClientSecret: credentials.ClientSecret}
	for i := range clients {
		keys[i] = kit.Key("", core.ES256)
		site.Clock.Set(time.Now())
		tokens[i] = site.Post("/token", panel, kit.With(nil, "grant_type", "client_credentials"), keys[i]).Want(200)
	}
	var next atomic.Int64
	inTurns(connections, requests, func() {
		i := next.Add(1) % clients
		site.Clock.Set(time.Now())
		site.Whoami(tokens[i], keys[i]).Want(200)
	})
	b.ReportMetric(s.peakMiB(), "MiB-loaded")
}

func (s *server) peakMiB() (peak float64) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", s.pid))
	_, line, found := strings.Cut(string(status), "VmHWM:")
	if err != nil || !found {
		s.t.Skip("skipped: this needs Linux's /proc")
	}
	kit.Must(fmt.Sscan(line, &peak))
	return peak / 1024
}

// BenchmarkSignInFlood guesses passwords on 50 connections, each time as another sender, so that no rate limit applies.
func BenchmarkSignInFlood(b *testing.B) {
	s := serve(b, "[http]\ntrusted_proxies = ['127.0.0.1', '::1']")
	app := s.addClient("app --allow edge=read --grant authorization_code --redirect-uri " + testnode.Callback)
	web := &http.Client{Jar: kit.Must(cookiejar.New(nil)), Transport: &http.Transport{
		TLSClientConfig: &tls.Config{RootCAs: kit.Must(keyfile.ReadPool(s.dir + "/ca.pem"))}, MaxIdleConnsPerHost: 50,
	}}
	send := func(request *http.Request) (int, []byte) {
		request.Header = http.Header{
			"Content-Type":    {"application/x-www-form-urlencoded"},
			"X-Forwarded-For": {net.IP(secret.Bytes(4)).String()},
		}
		response := kit.Must(web.Do(request)) //nolint:bodyclose // it is, below
		defer func() { kit.Check(response.Body.Close()) }()
		return response.StatusCode, kit.Must(io.ReadAll(response.Body))
	}
	query := testnode.Ask(client.Config{ClientID: app.ClientID}).Encode()
	_, page := send(kit.Must(http.NewRequest("GET", s.Issuer+"/authorize?"+query, nil)))
	ticket := string(regexp.MustCompile(`"ticket" value="([^"]+)`).FindSubmatch(page)[1])
	var hashed atomic.Int32
	deadline := time.Now().Add(10 * time.Second)
	kit.Race(50, func() bool {
		for guess := 0; guess < 2000 && time.Now().Before(deadline); guess++ {
			form := kit.With(nil, "ticket", ticket, "username", secret.Text(6), "password", "guess")
			body := strings.NewReader(form.Encode())
			status, _ := send(kit.Must(http.NewRequest("POST", s.Issuer+"/authorize", body)))
			if status == http.StatusForbidden {
				hashed.Add(1)
			}
		}
		return true
	})
	b.ReportMetric(float64(hashed.Load()), "hashes")
	b.ReportMetric(s.peakMiB(), "MiB")
}
