package interop_test

import (
	"io"
	"net/http"
	"os"
	"testing"
	"time"

	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

// BenchmarkFootprint measures the binary that "make build" writes: at rest, and while 1,000 clients, each with its own connection, key and token, ask all at once.
func BenchmarkFootprint(b *testing.B) {
	const clients, requests = 1000, 100
	s := serve(b, "")
	credentials := s.addClient("panel --allow edge=read")
	s.stop()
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

	all := make(chan *http.Client, clients)
	get := func(web *http.Client) {
		response := kit.Must(web.Get(s.Issuer + "/whoami"))
		if body := kit.Must(io.ReadAll(response.Body)); response.Body.Close() != nil || response.StatusCode != http.StatusOK {
			b.Errorf("got %s", body)
		}
	}
	for range clients {
		web := s.webClient(credentials).HTTP()
		get(web)
		all <- web
	}
	kit.Race(clients, func() bool {
		web := <-all
		for range requests {
			get(web)
		}
		return true
	})
	b.ReportMetric(s.peakMiB(), "MiB-loaded")
}
