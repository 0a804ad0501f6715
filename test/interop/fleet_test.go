package interop_test

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/admin"
	"github.com/edgeauth/edgeauth/internal/keyfile"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

func importFleet(b testing.TB, devices int) (dir, out string, took time.Duration) {
	file := []byte("client_id,allow\n")
	for i := range devices {
		file = fmt.Appendf(file, "device-%06d,edge=read\n", i*7919%devices)
	}
	dir, out, path := b.TempDir(), b.TempDir(), kit.File(b, file)
	kit.Check(kit.Must(admin.Open(dir)).Close()) // so that setting the directory up is not timed
	start := time.Now()
	run(b, nil, binary(), "--dir", dir, "client", "import", path, "--out", out)
	return dir, out, time.Since(start)
}

func medianOf(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }

// cpuTime is what all threads of a process have used.
func cpuTime(pid int) (used time.Duration) {
	for _, path := range kit.Must(filepath.Glob(fmt.Sprintf("/proc/%d/task/*/schedstat", pid))) {
		var thread time.Duration
		stat, _ := os.ReadFile(path)
		_, _ = fmt.Sscan(string(stat), &thread)
		used += thread
	}
	return used
}

// BenchmarkFleet compares a node of 100,000 clients, each of which asks once, with a node of ten.
func BenchmarkFleet(b *testing.B) {
	const rounds, requests = 21, 1000
	sizes := []int{10, 100_000}
	var dirs, outs [2]string
	var large time.Duration
	_, _, usual := importFleet(b, 10_000)
	for i, size := range sizes {
		dirs[i], outs[i], large = importFleet(b, size)
	}
	b.ReportMetric(usual.Seconds(), "s/10k-import")
	b.ReportMetric(large.Seconds(), "s/100k-import")

	var starts, costs [2][]float64
	for round := range rounds {
		for i, size := range sizes {
			began := time.Now()
			s := serveOn(b, dirs[i], nil)
			starts[i] = append(starts[i], time.Since(began).Seconds())
			web, before := &http.Client{Transport: &http.Transport{TLSClientConfig: s.trust()}}, cpuTime(s.pid)
			for number := range requests {
				var device edgeauth.Credentials
				index := (round*requests + number) * 7919 % size
				kit.Check(keyfile.ReadJSON(fmt.Sprintf("%s/device-%06d.json", outs[i], index), &device))
				form := kit.With(nil, "grant_type", "client_credentials",
					"client_id", device.ClientID, "client_secret", device.ClientSecret)
				response := kit.Must(web.PostForm(s.Issuer+"/token", form)) //nolint:bodyclose // it is, below
				body := kit.Must(io.ReadAll(response.Body))
				if response.Body.Close() != nil || response.StatusCode != http.StatusOK {
					b.Fatalf("got %s", body)
				}
			}
			costs[i] = append(costs[i], (cpuTime(s.pid) - before).Seconds())
			web.CloseIdleConnections()
			s.stop()
		}
	}
	b.ReportMetric(medianOf(starts[1])*1000, "ms/start")
	b.ReportMetric(medianOf(starts[1])/medianOf(starts[0]), "start-ratio")
	b.ReportMetric(medianOf(costs[1])/medianOf(costs[0]), "token-ratio")
}
