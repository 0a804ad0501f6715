package interop_test

import (
	"os"
	"sync/atomic"
	"testing"
	"time"

	"github.com/edgeauth/edgeauth/client"
	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
)

// BenchmarkFootprint measures the binary that "make build" writes: at rest, and while 1,000 keys, each with its token, take turns on 100 connections
// for long enough that the table of proofs fills and turns over.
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
	for i := range clients {
		keys[i] = kit.Key("", core.ES256)
		site.Clock.Set(time.Now())
		tokens[i] = site.Post("/token", client.Config{ClientID: "panel", ClientSecret: credentials.ClientSecret}, kit.With(nil, "grant_type", "client_credentials"), keys[i]).Want(200)
	}
	var next atomic.Int64
	inTurns(connections, requests, func() {
		i := next.Add(1) % clients
		site.Clock.Set(time.Now())
		site.Whoami(tokens[i], keys[i]).Want(200)
	})
	b.ReportMetric(s.peakMiB(), "MiB-loaded")
}
