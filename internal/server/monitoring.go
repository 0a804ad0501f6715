package server

import (
	"context"
	"net/http"
	"os"
	"runtime"
	"time"

	"github.com/plgd-dev/go-coap/v3/mux"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/connlimit"
	"github.com/edgeauth/edgeauth/internal/statedir"
	"github.com/edgeauth/edgeauth/internal/telemetry"
)

// serveHealth answers /healthz. Anybody can ask, so it names the kind of a problem and leaves its cause to the status.
func (n *Node) serveHealth(w http.ResponseWriter) {
	if n.Store.ClusterProblem() != nil {
		http.Error(w, "the cluster's shared state cannot be reached", http.StatusServiceUnavailable)
		return
	}
	if problem := n.Store.ClusterWriteProblem(); problem != nil {
		http.Error(w, problem.Hint, http.StatusServiceUnavailable)
		return
	}
	_, _ = w.Write([]byte("ok\n"))
}

func (n *Node) serveMetrics(w http.ResponseWriter, r *http.Request) {
	if r.URL.Path != "/metrics" {
		http.NotFound(w, r)
		return
	}
	w.Header().Set("Content-Type", "text/plain; version=0.0.4; charset=utf-8")
	n.Telemetry.Metrics.Write(w, n.readGauges())
}

func (n *Node) readGauges() []telemetry.Gauge {
	var gauges []telemetry.Gauge
	add := func(name, help string, value int64) {
		gauges = append(gauges, telemetry.Gauge{Name: name, Help: help, Value: value})
	}
	add("edgeauth_clock_trusted", "Whether the date is trusted.", oneIf(n.Clock.Problem() == ""))
	if n.Config.InCluster() {
		isReachable := n.Store.ClusterProblem() == nil
		isWritable := isReachable && n.Store.ClusterWriteProblem() == nil
		add("edgeauth_cluster_reachable", "Whether the shared state can be read.", oneIf(isReachable))
		add("edgeauth_cluster_writable", "Whether records and proofs can be stored.", oneIf(isWritable))
	}
	if own := n.certificate.Load(); own != nil {
		const help = "When the operator's TLS certificate expires."
		add("edgeauth_certificate_expiry_seconds", help, own.Leaf.NotAfter.Unix())
	}
	if info, err := os.Stat(n.Path(statedir.StoreFile)); err == nil {
		add("edgeauth_store_bytes", "The size of state.db.", info.Size())
	}
	var memory runtime.MemStats
	runtime.ReadMemStats(&memory)
	add("process_start_time_seconds", "When the node was opened.", n.started.Unix())
	add("go_goroutines", "Goroutines that exist.", int64(runtime.NumGoroutine()))
	add("go_memstats_heap_inuse_bytes", "Heap in use.", int64(memory.HeapInuse))
	return gauges
}

func oneIf(condition bool) int64 {
	if condition {
		return 1
	}
	return 0
}

// A timedIssuer records how long token requests take.
type timedIssuer struct {
	next    core.TokenIssuer
	metrics *telemetry.Metrics
}

// Issue implements core.TokenIssuer.
func (t timedIssuer) Issue(ctx context.Context, request *core.TokenRequest) (*core.TokenResponse, error) {
	defer t.metrics.TimeToken(request.Transport, time.Now())
	return t.next.Issue(ctx, request)
}

// timeHTTP records how long requests take, if anybody can ask for that. It leaves out WebSockets,
// whose handlers run until they are closed.
func (n *Node) timeHTTP(next http.Handler) http.Handler {
	if n.addresses.Metrics == "" {
		return next
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if !connlimit.IsWebSocketHandshake(r) {
			defer n.Telemetry.Metrics.TimeRequest("http", time.Now())
		}
		next.ServeHTTP(w, r)
	})
}

// timeCoAP is timeHTTP for routes and an embedder's CoAP handlers.
func (n *Node) timeCoAP(next mux.Handler) mux.Handler {
	if n.addresses.Metrics == "" {
		return next
	}
	return mux.HandlerFunc(func(w mux.ResponseWriter, r *mux.Message) {
		defer n.Telemetry.Metrics.TimeRequest("coap", time.Now())
		next.ServeCOAP(w, r)
	})
}
