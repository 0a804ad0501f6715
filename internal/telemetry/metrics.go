package telemetry

import (
	"fmt"
	"io"
	"strings"
	"sync"
	"time"

	"github.com/VictoriaMetrics/metrics"

	"github.com/edgeauth/edgeauth/core"
)

// Metrics are a node's counters and histograms. Each label's values come from a small set.
type Metrics struct {
	issued, admitted, refused, upstreamFailures, events *family
	tokenTimes, requestTimes                            *family
}

// A family is the time series of one name. Each has a set of its own, so that its help text can precede it.
type family struct {
	name, kind, help string
	labels           []string
	set              *metrics.Set
	// names maps labelValues to the name of their series, which is costly to build on every request.
	names sync.Map
}

// labelValues has room for the labels of any family.
type labelValues [2]string

func newFamily(name, kind, help string, labels ...string) *family {
	return &family{name: name, kind: kind, help: help, labels: labels, set: metrics.NewSet()}
}

func newMetrics() *Metrics {
	return &Metrics{
		issued: newFamily("edgeauth_tokens_issued_total", "counter",
			"Access tokens issued.", "grant", "format"),
		admitted: newFamily("edgeauth_requests_admitted_total", "counter",
			"Requests admitted to a resource.", "transport", "proof"),
		refused: newFamily("edgeauth_requests_refused_total", "counter",
			"Requests refused.", "transport", "error"),
		upstreamFailures: newFamily("edgeauth_upstream_failures_total", "counter",
			"Requests that an upstream failed.", "transport", "route"),
		events: newFamily("edgeauth_events_total", "counter",
			"Revocations, decisions and administration.", "event", "action"),
		tokenTimes: newFamily("edgeauth_token_duration_seconds", "histogram",
			"How long the issuer takes to decide a token request.", "transport"),
		requestTimes: newFamily("edgeauth_request_duration_seconds", "histogram",
			"How long a request takes until its handler returns.", "transport"),
	}
}

var labelEscaper = strings.NewReplacer(`\`, `\\`, `"`, `\"`, "\n", `\n`)

// series returns the name of a time series, such as name{a="x",b="y"}.
func (f *family) series(values ...string) string {
	var key labelValues
	copy(key[:], values)
	if name, found := f.names.Load(key); found {
		return name.(string)
	}
	pairs := make([]string, len(f.labels))
	for i, label := range f.labels {
		pairs[i] = label + `="` + labelEscaper.Replace(key[i]) + `"`
	}
	name := f.name + "{" + strings.Join(pairs, ",") + "}"
	f.names.Store(key, name)
	return name
}

func (f *family) increment(values ...string) { f.set.GetOrCreateCounter(f.series(values...)).Inc() }

// latencyBuckets reach from a cached token on a server to a slow upstream, in seconds.
var latencyBuckets = []float64{0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 2.5, 10}

func (f *family) observe(duration time.Duration, values ...string) {
	f.set.GetOrCreatePrometheusHistogramExt(f.series(values...), latencyBuckets).Update(duration.Seconds())
}

func (m *Metrics) count(event core.Event) {
	switch event.Kind {
	case core.Issued:
		m.issued.increment(event.Action, string(event.Format))
	case core.Admitted:
		m.admitted.increment(event.Transport, string(event.Proof))
	case core.Refused:
		m.refused.increment(event.Transport, string(event.Refusal.Code))
	case core.UpstreamFailed:
		m.upstreamFailures.increment(event.Transport, event.Target)
	default:
		m.events.increment(string(event.Kind), event.Action)
	}
}

// TimeToken records a token request that began at start, and has just been decided.
func (m *Metrics) TimeToken(transport string, start time.Time) {
	m.tokenTimes.observe(time.Since(start), transport)
}

// TimeRequest records a request that began at start, and whose handler has just returned.
func (m *Metrics) TimeRequest(transport string, start time.Time) {
	m.requestTimes.observe(time.Since(start), transport)
}

// A Gauge is a value that is read at the moment of a scrape.
type Gauge struct {
	Name, Help string
	Value      int64
}

// Write writes all metrics, and then gauges, in Prometheus's text format.
func (m *Metrics) Write(w io.Writer, gauges []Gauge) {
	for _, f := range []*family{
		m.issued, m.admitted, m.refused, m.upstreamFailures, m.events, m.tokenTimes, m.requestTimes,
	} {
		writeHeader(w, f.name, f.kind, f.help)
		f.set.WritePrometheus(w)
	}
	for _, gauge := range gauges {
		writeHeader(w, gauge.Name, "gauge", gauge.Help)
		metrics.WriteGaugeUint64(w, gauge.Name, uint64(max(gauge.Value, 0)))
	}
}

// writeHeader adds the HELP and TYPE lines. The library has no help texts, and writes types only
// under a global switch. That belongs to the program that embeds us, so we yield if it is on.
func writeHeader(w io.Writer, name, kind, help string) {
	var byLibrary strings.Builder
	metrics.WriteMetadataIfNeeded(&byLibrary, name, kind)
	if byLibrary.Len() == 0 {
		_, _ = fmt.Fprintf(w, "# HELP %s %s\n# TYPE %s %s\n", name, help, name, kind)
	}
}
