package edgeauth

import (
	"bytes"
	"net/http"
	"os"
	"runtime"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/metrics"
)

type counters struct {
	issued, admitted, refused, failures, events metrics.Counter
}

func newCounters() *counters {
	return &counters{
		issued:   metrics.Counter{Name: "edgeauth_tokens_issued_total", Help: "Access tokens issued.", Labels: [2]string{"grant", "format"}},
		admitted: metrics.Counter{Name: "edgeauth_requests_admitted_total", Help: "Requests admitted to a resource.", Labels: [2]string{"transport", "proof"}},
		refused:  metrics.Counter{Name: "edgeauth_requests_refused_total", Help: "Requests refused.", Labels: [2]string{"transport", "error"}},
		failures: metrics.Counter{Name: "edgeauth_upstream_failures_total", Help: "Requests that an upstream failed.", Labels: [2]string{"transport", "route"}},
		events:   metrics.Counter{Name: "edgeauth_events_total", Help: "Revocations, decisions and administration.", Labels: [2]string{"event", "action"}},
	}
}

func (c *counters) count(event core.Event) {
	switch event.Kind {
	case core.Issued:
		c.issued.Add(event.Action, string(event.Format))
	case core.Admitted:
		c.admitted.Add(event.Transport, string(event.Proof))
	case core.Refused:
		c.refused.Add(event.Transport, string(event.Refusal.Code))
	case core.UpstreamFailed:
		c.failures.Add(event.Transport, event.Target)
	default:
		c.events.Add(string(event.Kind), event.Action)
	}
}

func (n *Node) serveMetrics(w http.ResponseWriter, r *http.Request) {
	if r.URL.Path != "/metrics" {
		http.NotFound(w, r)
		return
	}
	f, text := n.directory, new(bytes.Buffer)
	for _, counter := range []*metrics.Counter{&f.counters.issued, &f.counters.admitted, &f.counters.refused, &f.counters.failures, &f.counters.events} {
		counter.Write(text)
	}
	var memory runtime.MemStats
	runtime.ReadMemStats(&memory)
	var clockTrusted int64
	if f.watch.Problem() == "" {
		clockTrusted = 1
	}
	metrics.WriteGauge(text, "edgeauth_clock_trusted", "Whether the date is believable.", clockTrusted)
	if f.config.inCluster() {
		var reachable, writable int64
		if f.store.ClusterProblem() == nil {
			reachable = 1
		}
		metrics.WriteGauge(text, "edgeauth_cluster_reachable", "Whether the shared state can be had.", reachable)
		if reachable == 1 && f.store.ClusterWriteProblem() == nil {
			writable = 1
		}
		metrics.WriteGauge(text, "edgeauth_cluster_writable", "Whether records and proofs can be stored.", writable)
	}
	if own := n.certificate.Load(); own != nil {
		metrics.WriteGauge(text, "edgeauth_certificate_expiry_seconds", "When the operator's TLS certificate expires.", own.Leaf.NotAfter.Unix())
	}
	if info, err := os.Stat(f.path(storeFile)); err == nil {
		metrics.WriteGauge(text, "edgeauth_store_bytes", "The size of state.db.", info.Size())
	}
	metrics.WriteGauge(text, "process_start_time_seconds", "When the node was opened.", n.opened.Unix())
	metrics.WriteGauge(text, "go_goroutines", "Goroutines that exist.", int64(runtime.NumGoroutine()))
	metrics.WriteGauge(text, "go_memstats_heap_inuse_bytes", "Heap in use.", int64(memory.HeapInuse))
	w.Header().Set("Content-Type", "text/plain; version=0.0.4; charset=utf-8")
	_, _ = text.WriteTo(w)
}
