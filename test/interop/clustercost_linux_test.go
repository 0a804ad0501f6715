package interop_test

import (
	"fmt"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/edgeauth/edgeauth"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnats"
)

// BenchmarkClusterOutage reports the longest time from a fault to the last failed request at a surviving node.
// A frozen server closes no connection, like one that has lost power.
func BenchmarkClusterOutage(b *testing.B) {
	for name, fail := range map[string]func(*testnats.Servers, int){
		"killed": (*testnats.Servers).Kill,
		"frozen": func(servers *testnats.Servers, i int) { servers.Signal(i, syscall.SIGSTOP) },
	} {
		b.Run(name, func(b *testing.B) {
			outages := failEachInTurn(b, 12*time.Second, fail)
			b.ReportMetric(slices.Max(outages[:3]).Seconds(), "s/server")
			b.ReportMetric(slices.Max(outages[3:]).Seconds(), "s/node")
		})
	}
}

// BenchmarkClusterCost has a single node and a cluster's take turns on the same requests.
func BenchmarkClusterCost(b *testing.B) {
	const rounds, inTurn, atOnce = 7, 200, 32
	servers := testnats.Start(b, 3)
	names := []string{"single", "shared", "local"}
	nodes := []*member{
		newMember(b, ""),
		newMember(b, servers.Settings()),
		newMember(b, servers.Settings()+"bucket = 'other'\nreplay = 'local'"),
	}
	var tokens [][]byte
	for _, m := range nodes {
		tokens = append(tokens, kit.Must(m.mint(kit.Must(edgeauth.OpenAdmin(m.dir)))))
	}
	for work, send := range map[string]func(i int, m *member) int{
		"token": func(_ int, m *member) int {
			return m.ask("app", m.secret, kit.With(nil, "grant_type", "client_credentials"))
		},
		"assertion": func(_ int, m *member) int { return m.ask("app", m.secret, m.assertion()) },
		"dpop":      func(i int, m *member) int { return m.send(m.proof(tokens[i])) },
	} {
		b.Run(work, func(b *testing.B) {
			var times, rates [3][]float64
			for range rounds {
				for i, m := range nodes {
					timed := func(connections, requests int) float64 {
						began := time.Now()
						inTurns(connections, requests, func() {
							if status := send(i, m); status != 200 {
								b.Errorf("got %d", status)
							}
						})
						return time.Since(began).Seconds() / float64(requests)
					}
					times[i] = append(times[i], timed(1, inTurn)*1000)
					rates[i] = append(rates[i], 1/timed(atOnce, 4*inTurn))
				}
			}
			for i, name := range names {
				b.ReportMetric(medianOf(times[i]), "ms/"+name)
				b.ReportMetric(medianOf(rates[i]), name+"/s")
			}
		})
	}
}

// BenchmarkClusterRevocation times a revocation from its acknowledgement at one node to the first refusal at the other.
func BenchmarkClusterRevocation(b *testing.B) {
	first := newMember(b, testnats.Start(b, 3).Settings()+"replay = 'local'")
	other, admin := first.peer(), kit.Must(edgeauth.OpenAdmin(first.dir))
	var delays []float64
	for range 500 {
		token := kit.Must(first.mint(admin))
		kit.Must(admin.RevokeToken(b.Context(), token))
		began := time.Now()
		kit.Eventually(b, "the refusal", func() bool { return other.send(other.proof(token)) == 401 })
		delays = append(delays, time.Since(began).Seconds()*1000)
	}
	b.ReportMetric(medianOf(delays), "ms/median")
	b.ReportMetric(slices.Max(delays), "ms/longest")
}

// BenchmarkClusterFleet moves 100,000 devices into a cluster, and imports 10,000 more there.
func BenchmarkClusterFleet(b *testing.B) {
	const devices = 100_000
	dir, _, _ := importFleet(b, devices)
	servers, s := testnats.Start(b, 3), &server{t: b, dir: dir}
	newMember(b, servers.Settings()+"bucket = 'other'").kill() // the servers are ready once it has started
	serverMiB := func() float64 { return (&server{pid: servers.PID(0)}).peakMiB() }
	before, timed := serverMiB(), func(unit, line string) {
		began := time.Now()
		s.admin(line)
		b.ReportMetric(time.Since(began).Seconds(), unit)
	}
	s.configure(servers.Settings())
	timed("s/move", "cluster move")
	s = serveOn(b, dir, nil)
	status := kit.Must(kit.Must(edgeauth.OpenAdmin(dir)).Status(b.Context()))
	b.ReportMetric(float64(status.StoreBytes)/devices, "B/device")
	b.ReportMetric(before, "MiB/empty-server")
	b.ReportMetric(serverMiB(), "MiB/server")
	b.ReportMetric(s.peakMiB(), "MiB/node")
	file := []byte("client_id,allow\n")
	for i := range devices / 10 {
		file = fmt.Appendf(file, "more-%06d,edge=read\n", i)
	}
	timed("s/10k-import", fmt.Sprintf("client import %s --out %s", kit.File(b, file), b.TempDir()))
	timed("s/backup", "backup "+b.TempDir()+"/backup.zip")
}
