package interop_test

import (
	"net/http"
	"testing"
	"time"

	"github.com/edgeauth/edgeauth/client"
	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
)

// BenchmarkManyConnections shows what the garbage collector's setting trades. It sends DPoP requests over 1,500
// connections in turn, to a node as it ships and to one with Go's default setting.
func BenchmarkManyConnections(b *testing.B) {
	const rounds, requestsEach = 9, 3
	ours := connectMany(b)
	b.Setenv("GOGC", "100")
	stock := connectMany(b)
	var ratios []float64
	for range rounds {
		ratios = append(ratios, ours.cost(requestsEach).Seconds()/stock.cost(requestsEach).Seconds())
	}
	b.ReportMetric(medianOf(ratios), "cpu-ratio")
	b.ReportMetric(ours.peakMiB(), "MiB")
	b.ReportMetric(stock.peakMiB(), "MiB-with-GOGC=100")
}

// A connectedServer has many open connections, whose clients share one token.
type connectedServer struct {
	*server
	clients []*testnode.Node
	key     *core.Key
	token   *testnode.Response
}

func connectMany(b *testing.B) *connectedServer {
	const connections = 1500
	s := &connectedServer{server: serve(b, "[limits]\nhttp_connections = 2000"), key: kit.Key("", core.ES256)}
	panel := client.Config{ClientID: "panel", ClientSecret: s.addClient("panel --allow edge=read").ClientSecret}
	for range connections {
		s.clients = append(s.clients, s.plainNode())
	}
	s.clients[0].Clock.Set(time.Now())
	s.token = s.clients[0].Post("/token", panel, kit.With(nil, "grant_type", "client_credentials"), s.key)
	s.cost(1)
	return s
}

// cost returns the server's CPU time for that many requests on each connection.
func (s *connectedServer) cost(requestsEach int) time.Duration {
	const workers = 10
	turns := make(chan *testnode.Node, len(s.clients))
	for _, c := range s.clients {
		turns <- c
	}
	before := cpuTime(s.pid)
	inTurns(workers, requestsEach*len(s.clients), func() {
		c := <-turns
		c.Clock.Set(time.Now())
		c.Whoami(s.token, s.key).Want(http.StatusOK)
		turns <- c
	})
	return cpuTime(s.pid) - before
}
